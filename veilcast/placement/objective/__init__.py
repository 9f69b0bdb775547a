"""What a placement is worth: its power cost, or the service that it gives."""
