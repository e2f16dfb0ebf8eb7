"""Files, folders, archives and frames become batches of text cells.

May import: no other folder of data.
"""
