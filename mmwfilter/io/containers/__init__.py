"""From bytes to named arrays. Nothing here knows what the numbers mean."""
