-- One row. Every write locks it first, which numbers versions safely, and gives it a new revision, which replicas
-- poll. The revision is random rather than a count, so that a restored backup is noticed too.
CREATE TABLE registry (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    revision uuid NOT NULL DEFAULT gen_random_uuid()
);
INSERT INTO registry DEFAULT VALUES;

-- Content is canonical JSON held as bytes: jsonb would rewrite it and break the digest.
CREATE TABLE model_versions (
    name text NOT NULL,
    version integer NOT NULL CHECK (version > 0),
    digest text NOT NULL,
    kind text NOT NULL,
    content bytea NOT NULL,
    published_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    published_by text NOT NULL,
    PRIMARY KEY (name, version),
    UNIQUE (name, digest)
);

CREATE TABLE model_aliases (
    name text NOT NULL,
    alias text NOT NULL,
    version integer NOT NULL,
    PRIMARY KEY (name, alias),
    FOREIGN KEY (name, version) REFERENCES model_versions
);

CREATE TABLE model_events (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    happened_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor text NOT NULL,
    source text NOT NULL,
    action text NOT NULL CHECK (action IN ('publish', 'move_alias')),
    name text NOT NULL,
    version integer NOT NULL,
    alias text,
    previous_version integer,
    FOREIGN KEY (name, version) REFERENCES model_versions
);
CREATE INDEX ON model_events (name, id);

CREATE TABLE scenario_versions (
    name text NOT NULL,
    version integer NOT NULL CHECK (version > 0),
    digest text NOT NULL,
    content bytea NOT NULL,
    published_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    published_by text NOT NULL,
    PRIMARY KEY (name, version)
);

CREATE TABLE api_keys (
    name text PRIMARY KEY,
    sha256 bytea NOT NULL UNIQUE,
    role text NOT NULL CHECK (role IN ('score', 'admin')),
    from_environment boolean NOT NULL DEFAULT false,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    revoked_at timestamptz
);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'rows of % are immutable; publish a new version instead', TG_TABLE_NAME;
END
$$;

CREATE TRIGGER immutable BEFORE UPDATE OR DELETE ON model_versions FOR EACH ROW EXECUTE FUNCTION refuse_change();
CREATE TRIGGER immutable BEFORE UPDATE OR DELETE ON model_events FOR EACH ROW EXECUTE FUNCTION refuse_change();
CREATE TRIGGER immutable BEFORE UPDATE OR DELETE ON scenario_versions FOR EACH ROW EXECUTE FUNCTION refuse_change();
