"""The words that head columns in the main European languages. A phrase has hyphens, and no `de` or `of`."""

import re
import unicodedata

_WITHOUT_STROKES = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "đ": "d", "ı": "i"})


def folded(text: str) -> str:
    """Without case and accents."""
    parts = unicodedata.normalize("NFKD", text.casefold().translate(_WITHOUT_STROKES))
    return "".join(sign for sign in parts if not unicodedata.combining(sign))


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+|#", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))


def _words(text: str) -> frozenset[str]:
    return frozenset(folded(word).replace("-", "") for word in text.split())


FILLERS = _words("of in the de del d da do di du des der van en em w v la el")

LATITUDE = _words(
    "lat latitude latitud latitudine latitudinea latitute lattitude breitengrad breedtegraad breddegrad breddgrad "
    "leveysaste enlem широта geolat gpslat ylat laiuskraad platums 纬度 緯度 위도"
)
LONGITUDE = _words(
    "lon lng longitude longitud longitudine longitudinea longtitude längengrad laengengrad lengtegraad længdegrad "
    "lengdegrad längdgrad pituusaste boylam долгота довгота geolon geolng gpslon gpslong xlon xlong "
    "pikkuskraad garums 经度 經度 経度 경도"
)
# These also mean a thing's width and length, so the values must bear them out.
BREADTH = _words("breite breedte bredde szerokość szer šířka širina szélesség platuma πλάτος")
LENGTH = _words("long länge laenge lengte længde lengde długość dł délka dĺžka dužina hosszúság ilguma μήκος")
EASTING = _words("x easting eastings rechtswert ostwert itäkoordinaatti")
NORTHING = _words("y northing northings hochwert nordwert pohjoiskoordinaatti")
EAST = _words("e east ost este est oost öst øst rw")
NORTH = _words("n north nord norte noord norr hw")
AXIS = r"(?:[ck]o?ord[a-z]*|utm|pos|geo|gps|point|rd|gk|etrs|wgs|lambert|wsp[a-z]*|map|gis)"

WEIGHT = _words(
    "weight mass demand gewicht masse nettogewicht füllgewicht bedarf poids demande peso pes masa massa demanda "
    "domanda waga hmotnost váha vikt vægt vekt paino súly tömeg greutate ağırlık вес масса βάρος"
)
WASTE = _words(
    "waste abfall müll déchets residuos residus resíduos basura rifiuti afval odpady odpad avfall affald jäte "
    "hulladék deșeuri отходы"
)
MATERIALS = _words(
    "glass paper card cardboard plastic plastics packaging metal metals cans organic bio food green garden textile "
    "textiles wood general mixed residual household recyclable recyclables recycling dry wet bulky hazardous"
)
IN_ALL = _words("total gesamt totale totaal net netto neto")
# As likely a count or litres as kg.
AMOUNT = _words(
    "amount quantity qty load menge abfallmenge quantité cantidad quantitat quantità quantidade hoeveelheid ilość "
    "množství mängd mængde määrä mennyiség cantitate количество carga charge miktar miktarı"
)
SIZE = _words(
    "capacity volume vol size count litres liters litre liter bins containers bags level fill anzahl kapazität volumen "
    "fassungsvermögen capacité contenance capacidad capacitat capacità capacidade litros capaciteit inhoud aantal "
    "pojemność objem volym antal объем"
)
MASS_UNITS = {
    **dict.fromkeys(_words("kg kgs kilo kilos kilogram kilograms kilogramm kilogrammes kilogramos кг"), "kg"),
    **dict.fromkeys(_words("t tonne tonnes tonnen toneladas tonnellate"), "t"),
    **dict.fromkeys(_words("lb lbs"), "lb"),
}
TIME_UNITS = {
    **dict.fromkeys(_words("minuten minutos minuts minuti minuty minuter minutter мин"), "min"),
    **dict.fromkeys(_words("std stunden horas hores heures ore uur godz timmar"), "h"),
    **dict.fromkeys(_words("sek sekunden segundos secondes secondi seconden"), "s"),
}

IDENTIFIER = _words(
    "id gid fid oid uid uuid objectid globalid ident identifier identifiant identificador identificativo "
    "identificatie identyfikator kennung code cod código codi codice kod ref reference referencia "
    "no nr num number número nummer numer"
)
NAME = _words(
    "name nombre nom nome naam nazwa název navn namn nimi név nume название bezeichnung standort sitio libellé "
    "denominación denominazione designação emplacement ubicación locatie"
)
NOT_OF_THE_PLACE = _words(
    "post postal postale zip plz cap insee house haus huis street via calle rue voie civico phone tel type tipo typ "
    "district distrito zone zona ward barrio commune comune municipio route circuito"
)
# Endings of a compound, as in BASKETID and Containernummer.
IDENTIFIER_ENDINGS = ("id", "nr", "nummer")

# Whole headings only: a `service area` is no service time.
OPTIONAL_COLUMNS = {
    "earliest": _words(
        "öffnet frühestens öffnung beginn ouverture heure-ouverture heure-début apertura hora-apertura hora-inicio "
        "ora-apertura ora-inizio abertura hora-abertura openingstijd begintijd otwarcie"
    ),
    "latest": _words(
        "schließt spätestens schließung ende fermeture heure-fermeture heure-fin cierre hora-cierre hora-fin chiusura "
        "ora-chiusura ora-fine fecho hora-fecho sluitingstijd eindtijd zamknięcie"
    ),
    "window": _words(
        "öffnungszeiten öffnungszeit oeffnungszeiten zeitfenster horaires horaire horaires-ouverture créneau horario "
        "horari ventana-horaria orario orari openingstijden tijdvenster godziny-otwarcia öppettider åbningstider"
    ),
    "service": _words(
        "servicezeit standzeit haltezeit ladezeit leerungsdauer dauer temps-service durée-service durée servicio "
        "tiempo-servicio duración tempo-servizio durata tempo-serviço duração servicetijd czas-obsługi"
    ),
    "elevation": _words("altitud altitudine seehöhe meereshöhe geländehöhe elevación cota quota"),
    "class": _words(
        "fraction stream waste-stream fraktion abfallart type-déchet type-déchets flux fracción tipo-residuo fracció "
        "frazione tipo-rifiuto fractie afvalsoort frakcja"
    ),
}
