//! The least that an axum service can do: `POST /score` returns a constant. `compare.py` starts it with an address.

use axum::{Router, routing::post};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let Some(address) = std::env::args().nth(1).filter(|argument| !argument.starts_with('-')) else { return Ok(()) };
    axum::serve(tokio::net::TcpListener::bind(address).await?, Router::new().route("/score", post(async || "{}"))).await
}
