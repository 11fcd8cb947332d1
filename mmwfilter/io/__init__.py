"""Files. A reader takes four steps, each in one place for all formats.

1. `containers` decodes a file to a table of named arrays, and drops nothing.
2. `roles` matches them to the one layout that fits. `tools` has the layouts of outside tools.
3. `roles` checks that the result is physical.
4. `reading` reports what was taken for each role, and what was left out.
"""
