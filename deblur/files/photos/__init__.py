"""Formats that hold one grey or colour plane."""
