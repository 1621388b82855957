"""What people see of a run: its status, tables, pictures and page."""
