import pytest

from voltsweep.engine.redaction import public_address, redact


@pytest.mark.parametrize(
    "address",
    [
        "http://ann:s3cret@host:5000",
        "postgresql+psycopg2://ann:s3@cret@host/db",
        "postgresql://ann:s3%2Fcret@host/db",
        "http://ann:s3/cret@host:5000",
        "postgresql://host/db?password=s3cret",
    ],
)
def test_no_part_of_a_password_is_left(address):
    for text in (public_address(address), redact(f"could not reach {address}/api", address)):
        assert "host" in text
        assert "s3" not in text and "cret" not in text


def test_a_token_from_the_environment_is_hidden_wherever_it_stands(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", "abcdef123")
    assert redact("Authorization: Bearer abcdef123") == "Authorization: Bearer ***"
