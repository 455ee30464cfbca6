"""How results are shown: as text in a terminal, a spreadsheet or LaTeX, and as charts."""
