"""Do the error bars hold up to the trusted time?"""
