//! The real binary, against real Postgres, on loopback. One test program keeps linking short.

mod audit;
mod batch;
mod climate;
mod connections;
mod files;
mod fit;
mod guards;
mod http;
mod keys;
mod lakes;
mod limits;
mod month_end;
mod outages;
mod portfolio;
mod reading;
mod real_books;
mod registry;
mod released;
mod releases;
mod replicas;
mod rolls;
mod slips;
mod statements;
mod support;
mod validate;
mod worklist;
