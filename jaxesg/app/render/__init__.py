"""The three renderings of a result: its fields as JSON, and its blocks as text and as HTML."""
