"""Reading and checking the tables that people save."""
