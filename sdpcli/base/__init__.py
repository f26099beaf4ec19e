"""What every room needs: array types, errors, text for messages, memory and precision."""
