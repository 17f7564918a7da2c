"""The incumbent search where points may go to a fixed centre, or stay out."""
