"""Keys, columns and rows that are valid, but have no effect in the model at hand.

Each check looks at values, never at whether a key was written, since saved settings have every default filled
in. Such a key is called idle. A limit that is merely never reached, such as a high max_f, is not idle.
"""
