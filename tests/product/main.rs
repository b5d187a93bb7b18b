//! The real binary, against real Postgres, on loopback. One test program keeps linking short.

mod batch;
mod files;
mod fit;
mod http;
mod keys;
mod limits;
mod outages;
mod portfolio;
mod registry;
mod released;
mod replicas;
mod slips;
mod statements;
mod support;
mod validate;
