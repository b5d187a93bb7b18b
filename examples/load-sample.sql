-- Loads the simulated sample, which stands in for a lender's warehouse.
BEGIN;
DROP SCHEMA IF EXISTS sample CASCADE;
CREATE SCHEMA sample;
CREATE TABLE sample.statements (
    id text, month int, as_of text, state text, days_past_due int, "limit" numeric,
    balance numeric, payment numeric, spend numeric, cash numeric, utilisation numeric
);
CREATE TABLE sample.applications (id text, opened text, age int, income numeric, employment text, housing text, cards int);
\copy sample.statements FROM '/examples/sample/panel.csv' CSV HEADER
\copy sample.applications FROM '/examples/sample/applications.csv' CSV HEADER
COMMIT;
