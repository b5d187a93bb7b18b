//! A loopback relay that can go silent, as a failed network does.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

pub struct Relay {
    pub port: u16,
    /// Odd while silent. A connection carries bytes only in the era that it was opened in.
    era: Arc<AtomicU32>,
}

impl Relay {
    pub fn to(target: u16) -> Self {
        Self::distant(target, Duration::ZERO)
    }

    /// Each request is held for `delay`.
    pub fn distant(target: u16, delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let era = Arc::new(AtomicU32::new(0));
        let relay = Self { port: listener.local_addr().unwrap().port(), era: era.clone() };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", target)) else { continue };
                for (from, to, delay) in [
                    (client.try_clone().unwrap(), server.try_clone().unwrap(), delay),
                    (server, client, Duration::ZERO),
                ] {
                    let born = era.load(Ordering::Relaxed);
                    let era = era.clone();
                    std::thread::spawn(move || {
                        carry(from, to, delay, || born.is_multiple_of(2) && era.load(Ordering::Relaxed) == born)
                    });
                }
            }
        });
        relay
    }

    /// Goes silent, or recovers. Connections that were open stay silent for good.
    pub fn toggle(&self) {
        self.era.fetch_add(1, Ordering::Relaxed);
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, delay: Duration, is_open: impl Fn() -> bool) {
    let mut buffer = [0; 8192];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        std::thread::sleep(delay);
        if is_open() && to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    if is_open() {
        drop(to.shutdown(Shutdown::Both));
    }
}
