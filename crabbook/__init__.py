"""Builds the book: runs its chapters, and makes its pages, notebooks, reports and PDF.

This package imports ``crabtools``, which holds the science. No chapter imports this one.
"""
