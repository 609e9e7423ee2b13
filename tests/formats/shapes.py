"""Made-up tables in the shapes that portals publish. Each holds the same three places."""

import json
from functools import cache
from pathlib import Path

from pyproj import Transformer

FILES = Path(__file__).parent / "published"
PLACES = [(52.52, 13.405), (52.5163, 13.3777), (52.5351, 13.4122)]
DEPOT = {"id": "depot", "lat": 52.51, "lon": 13.39}


@cache
def projected(code, lat, lon):
    return Transformer.from_crs(4326, code, always_xy=True).transform(lon, lat)


def web_mercator(lat, lon):
    return dict(zip("xy", projected(3857, lat, lon), strict=True))


def table(header, row, code=25833, below=""):
    """`row` may use {n}, {lat}, {lon}, {x} and {y}, and {Lat} and {Lon} with decimal commas."""
    lines = [header]
    for n, (lat, lon) in enumerate(PLACES, start=1):
        x, y = (round(value, 2) for value in projected(code, lat, lon))
        commas = {"Lat": str(lat).replace(".", ","), "Lon": str(lon).replace(".", ",")}
        lines.append(row.format(n=n, lat=lat, lon=lon, x=x, y=y, **commas))
    return "\n".join(lines) + "\n" + below


def records(record, wrapped=lambda items: items):
    return json.dumps(wrapped([record(n, lat, lon) for n, (lat, lon) in enumerate(PLACES, start=1)]))


def features(coordinates=lambda lat, lon: [lon, lat], properties=lambda n: {}, **head):
    def feature(n, lat, lon):
        geometry = {"type": "Point", "coordinates": coordinates(lat, lon)}
        return {"type": "Feature", "geometry": geometry, "properties": properties(n)}

    return records(feature, lambda items: {"type": "FeatureCollection", **head, "features": items})


UTM = {"crs": "EPSG:25833"}
# The content, and the options that it needs beside an amount.
SHAPES = {
    "spanish, with metres too": (
        table("Código;Cantidad;COORDENADA X;COORDENADA Y;LONGITUD;LATITUD", "7;1;{x};{y};{lon};{lat}"),
        {},
    ),
    "german, under a title": (
        table(
            "Stand: 01.12.2021;;;\nLage;;;Ladepunkt\nOrt;Breitengrad;Längengrad;P1",
            "A;{Lat};{Lon}.;22",
        ),
        {},
    ),
    "polish": (table("Lp.;Szerokość geograficzna;Długość geograficzna;Pojemność [l]", "{n}.;{Lat};{Lon};120"), {}),
    "czech, with hemispheres": (table("ID;Zeměpisná šířka;Zeměpisná délka", "{n};{lat}N;{lon}E"), {}),
    "chinese": (table("地址,經度,緯度", "路,{lon},{lat}"), {}),
    "two headers": (table("id;Longitude_WGS84;Latitude_WGS84\nКод;Долгота;Широта", "{n};{lon};{lat}"), {}),
    "axes in the headings": (table("id_cestino;LONG_X_4326;LAT_Y_4326", "{n};{lon};{lat}"), {}),
    "degrees under x and y": (table("X,Y,OBJECTID,Grid_X,Grid_Y", "{lon},{lat},{n},{x},{y}"), {}),
    "degrees and metres under x and y": (table("a_25833_x,a_25833_y,a_4326_x,a_4326_y", "{x},{y},{lon},{lat}"), {}),
    "a portal's own id": (table("_id,ID,Latitude,Longitude", "{n},B{n},{lat},{lon}"), {}),
    "a class of something else": (table("Name,Lat,Long,Vehicle Class,Waste Route", "a,{lat},{lon},,4"), {}),
    "hours by the day": (table("@id\t@lat\t@lon\topening_hours", "{n}\t{lat}\t{lon}\tMo-Fr 8:00-18:00"), {}),
    "notes below": (table("Ref,Lat,Long", "{n},{lat},{lon}", below="\nSource: the council\nUpdated in 2020,,\n"), {}),
    "several tabs": (table("name\t\tlat\tlon", "a{n}\t{lat}\t\t{lon}"), {}),
    "spaces": (table("id   lat      lon", "{n}    {lat}  {lon}"), {}),
    "a point and its shape": (
        table("geo_shape;geo_point_2d", '"{{""coordinates"": [{lon}, {lat}], ""type"": ""Point""}}";{lat}, {lon}'),
        {},
    ),
    "a shape as python prints it": (
        table("ward,geometry", "1,\"{{'type': 'MultiPoint', 'coordinates': (({lon}, {lat}),)}}\""),
        {},
    ),
    "longitude first": (table("nom,coordonneesXY", 'a,"{lon},{lat}"'), {}),
    "an address before the position": (table("Name,Location 1", 'S{n},"12 Main St\n({lat}, {lon})"'), {}),
    "wkt with its system": (table("Id,Geometrie", "{n},SRID=25833;POINT ({x} {y})"), {}),
    "wkt in metres": (table("Id,Geometrie", "{n},POINT ({x} {y})"), UTM),
    "metres": (table("Nr;Rechtswert;Hochwert", "{n};{x};{y}"), UTM),
    "metres with thousands": (table("Nr,X,Y", '{n},"{x:,.2f}","{y:,.2f}"'), UTM),
    "x to the north": (table("Namn;X;Y", "a;{y};{x}"), UTM),
    "web mercator": (table("X,Y,OBJECTID", "{x},{y},{n}", code=3857), {"crs": 3857}),
    "geojson with its system": (
        features(lambda *place: projected(25833, *place), crs={"properties": {"name": "urn:ogc:def:crs:EPSG::25833"}}),
        {},
    ),
    "geojson with stale properties": (features(properties=lambda n: {"id": n, "lat": 1.5, "lon": 1.5}), {}),
    "arcgis": (
        records(
            lambda n, *place: {
                "attributes": {"FID": n},
                "geometry": web_mercator(*place),
            },
            lambda items: {"spatialReference": {"wkid": 102100}, "fields": [{"name": "FID"}], "features": items},
        ),
        {},
    ),
    "records in an answer": (
        records(
            lambda n, lat, lon: {"ID": n, "Address": {"ID": 9, "Latitude": lat, "Longitude": lon}},
            lambda items: {"result": {"fields": [{"id": "ID"}], "records": items}},
        ),
        {},
    ),
}
