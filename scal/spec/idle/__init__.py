"""Keys, columns and rows that are valid, but have no effect in the model at hand.

Each check looks at values, never at whether a key was written, since saved settings have every default filled
in. A limit or a rule that nothing happens to meet, such as a max_f that is never reached, is not idle.
"""
