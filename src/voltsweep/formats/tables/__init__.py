"""Points, stations and distances from CSV, TSV and Excel files, as people save them."""
