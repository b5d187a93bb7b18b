-- For psql: gives the current role the password in POSTGRES_PASSWORD.
\set ON_ERROR_STOP on
\getenv password POSTGRES_PASSWORD
ALTER ROLE CURRENT_USER PASSWORD :'password';
