"""R in the forms that operational systems read."""
