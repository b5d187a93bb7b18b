//! Whether a request's body was read to its end.
//!
//! hyper closes a connection whose body was left unread, and its reply does not say so. A client with a pool would
//! send its next request into that connection and lose it.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming, SizeHint};

/// One serves a whole connection, as its requests come one at a time.
#[derive(Clone, Default)]
pub struct Unread(Arc<AtomicBool>);

impl Unread {
    pub fn watch(&self, body: Incoming) -> axum::body::Body {
        self.set(!body.is_end_stream());
        axum::body::Body::new(Watched { body, unread: self.clone() })
    }

    pub fn remains(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn set(&self, remains: bool) {
        self.0.store(remains, Ordering::Relaxed);
    }
}

struct Watched {
    body: Incoming,
    unread: Unread,
}

impl Body for Watched {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        if frame.is_none() || self.body.is_end_stream() {
            self.unread.set(false);
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
