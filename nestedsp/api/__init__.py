"""The entry points and their results. Users import these from `nestedsp` itself."""
