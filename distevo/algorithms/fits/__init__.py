"""What the default search does beside DE, when its results have residuals. See docs/fits.md."""
