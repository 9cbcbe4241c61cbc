"""Small services that every layer uses. None of them knows any statistics."""
