"""The kinds of evidence: a module for each, which says how it is gathered, judged and shown. `kinds` lists them.

Files are graded without a site, so Django is imported only inside the functions that gather.
"""
