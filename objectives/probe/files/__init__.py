"""This package works out what the columns of a laboratory's file mean, and checks that they can mean it."""
