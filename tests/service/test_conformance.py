"""Each requirement of the classes that /conformance lists, under its name in OGC API - Features, Parts 1 and 5."""

import geopandas as gpd
import jsonschema_rs
import openapi_spec_validator
import pytest
import shapely
from builders import LIVE
from serving import Service, feature, several

GEOJSON, COLLECTIONS = "application/geo+json", ("traps", "captures", "effort", "density")
TRAPS = gpd.read_file(LIVE / "traps.gpkg").to_crs(4326)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("conformance"), workers=1) as service:
        made = service.new_study(traps=LIVE / "traps.gpkg")
        rows = [
            (animal, day, TRAPS["trap"][3 * animal + day % 2])
            for animal in range(40)
            for day in range(1, 3 + animal % 3)
        ]
        made.add(several(feature(animal=animal, date=f"2024-06-0{day}", trap=trap) for animal, day, trap in rows))
        made.add(feature("nowhere", animal="n", date="2024-06-01"))
        made.add(feature(trap=TRAPS["trap"][150], date="2024-06-02", effort=0.5), "effort")
        yield made


def get(study, path, media_type="application/json", **query):
    response = study.service.client.get(path, params=query or None, headers={"Accept": media_type})
    assert (response.status_code, response.headers["content-type"], response.http_version) == (
        200,
        media_type,
        "HTTP/1.1",
    )
    return response.json()


def links(document):
    assert all(link["href"].startswith("http://") and link["type"] for link in document["links"])
    return {link["rel"]: link for link in document["links"]}


def test_root_api_definition_and_conformance(study):
    found = links(get(study, ""))
    api = get(study, found["service-desc"]["href"], found["service-desc"]["type"])
    assert get(study, found["data"]["href"])["collections"]
    classes = ["1/1.0/conf/core", "1/1.0/conf/geojson", "5/1.0/conf/schemas"]
    expected = [f"http://www.opengis.net/spec/ogcapi-features-{name}" for name in classes]
    assert get(study, found["conformance"]["href"])["conformsTo"] == expected
    defined = {one["name"]: one for one in api["paths"]["/collections/{collectionId}/items"]["get"]["parameters"]}
    assert (
        defined["limit"]["schema"]["maximum"] == 10_000
        and defined["bbox"]["explode"] is False
        and "datetime" in defined
    )


def test_fc_md_and_sfc_md(study):
    every = get(study, "collections")
    assert "self" in links(every) and [one["id"][33:] for one in every["collections"]] == [*COLLECTIONS]
    for one in every["collections"]:
        assert get(study, f"collections/{one['id']}") == one and links(one)["items"]["type"] == GEOJSON


@pytest.mark.parametrize("name", COLLECTIONS)
def test_fc_f_crs84_geojson_content_and_the_schema(study, name):
    page = get(study, study.path(name, "items"), GEOJSON, limit=10**9)
    assert page["type"] == "FeatureCollection" and links(page)["self"]["type"] == GEOJSON
    assert page["numberMatched"] == page["numberReturned"] == len(page["features"]) > 0
    one = get(study, study.path(name, "items", page["features"][0]["id"]), GEOJSON)
    assert {"self", "collection"} <= {*links(one)} and {key: one[key] for key in page["features"][0]} == page[
        "features"
    ][0]
    assert one["type"] == "Feature" and shapely.geometry.shape(one["geometry"]).intersects(
        TRAPS.union_all().buffer(1e-7)
    )
    assert study.service.client.head(study.path(name, "items")).status_code == 200
    url = links(get(study, study.path(name)))["http://www.opengis.net/def/rel/ogc/1.0/schema"]["href"]
    schema = get(study, url, "application/schema+json")
    assert (schema["$schema"], schema["$id"], schema["type"]) == (
        "https://json-schema.org/draft/2020-12/schema",
        url,
        "object",
    )
    known = {key: value for key, value in one["properties"].items() if value is not None}
    assert jsonschema_rs.meta.is_valid(schema) and jsonschema_rs.is_valid(schema, known)
    geometry, fields = schema["properties"].pop("geometry"), schema["properties"]
    assert geometry == {"format": f"geometry-{one['geometry']['type'].lower()}", "x-ogc-role": "primary-geometry"}
    assert {*fields} == {*one["properties"]} and all("type" in field for field in fields.values())
    assert [field["x-ogc-propertySeq"] for field in fields.values()] == [*range(len(fields))]
    assert name == "traps" or fields["date"]["format"] == "date"
    assert fields.get("findings", {"readOnly": True})["readOnly"]


def test_fc_md_extent(study):
    extent = get(study, study.path("captures"))["extent"]
    assert extent["spatial"]["bbox"] == [pytest.approx(TRAPS.total_bounds.tolist())]
    assert extent["temporal"]["interval"] == [["2024-06-01T00:00:00Z", "2024-06-04T23:59:59Z"]]
    astride = study.service.new_study(traps=("t.csv", "trap,lon,lat\nA,179.9999,-16\nB,-179.9999,-16.0001\n"))
    (box,) = get(study, astride.path("traps"))["extent"]["spatial"]["bbox"]
    study.service.client.delete(f"studies/{astride.id}")
    assert box == pytest.approx([179.9999, -16.0001, -179.9999, -16])


def test_the_api_definition_is_of_version_3_0(study):
    api = study.service.client.get("openapi.json").json()
    openapi_spec_validator.validate(api, cls=openapi_spec_validator.OpenAPIV30SpecValidator)
    assert api["components"]["parameters"]["limit"]["schema"]["maximum"] == 10_000
    answer = api["paths"]["/collections/{collectionId}/items/{featureId}"]["patch"]["responses"]["200"]
    assert answer["content"][GEOJSON]["schema"] == {"$ref": "#/components/schemas/Feature"}


def test_fc_limit_and_paging(study):
    assert len(get(study, study.path("traps", "items"), GEOJSON)["features"]) == 100
    assert [one["properties"]["trap"] for one in study.items("traps", limit=7)] == TRAPS["trap"].tolist()


def test_fc_bbox(study):
    west, south, east, north = TRAPS.total_bounds
    box = [west - 1e-6, south - 1e-6, (west + east) / 2, (south + north) / 2]
    inside = {*TRAPS["trap"][TRAPS.intersects(shapely.box(*box))]}
    for numbers in (box, [*box[:2], 0, *box[2:], 9], [170, box[1], *box[2:]]):
        found = study.items("traps", bbox=",".join(map(str, numbers)))
        assert {one["properties"]["trap"] for one in found} == inside
    assert [one["id"] for one in study.items(bbox="0,0,1,1")] == ["nowhere"]
    ground = shapely.geometry.shape(study.items("density")[0]["geometry"])
    for (x, y), count in ((ground.bounds[:2], 0), (ground.centroid.coords[0], 1)):
        assert len(study.items("density", bbox=f"{x},{y},{x + 1e-6},{y + 1e-6}")) == count


def test_fc_time(study):
    asked = {
        "2024-06-02T10:00:00Z": "2",
        "2024-06-02/2024-06-03": "23",
        "../2024-06-01": "1",
        "2024-06-04T00:00:00Z/": "4",
        "2024-06-03T00:00:00.000Z/9999-12-31T00:00:00Z": "34",
        "0000-01-01T00:00:00Z/2024-06-02T00:00:00.000Z": "12",
        "2024-06-03T/..": "34",
        "2024-06-02t23:59:60z": "2",
        "2024-06-03T01:00:00+12:00/2024-06-02T20:00:00Z": "23",
        "2024-06-03T01:00:00 02:00/..": "34",
    }
    for text, days in asked.items():
        assert {one["properties"]["date"][-1] for one in study.items(datetime=text)} == {*days}
    assert len(study.items("traps", datetime="2000-01-01")) == len(TRAPS)


BAD_TIMES = [f"datetime={text}" for text in ("../..", "2024-02-30", "2024-06-02/2024-06-01", "2024-06-01T25:00:00Z")]


@pytest.mark.parametrize(
    "query", ["colour=red", "limit=0", "limit=x", "bbox=1,2,3", "bbox=0,0,1,99", "f=xml", *BAD_TIMES]
)
def test_query_param_unknown_and_invalid(study, query):
    for path in (study.path("captures", "items"), "collections"):
        assert study.service.client.get(f"{path}?{query}").status_code == 400
