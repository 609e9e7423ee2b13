"""Points, stations, distances and published totals from CSV, Excel and GeoJSON files, as people save them."""
