"""A result as text, pictures, a report and spreadsheets."""
