//! Who may call. A handler states its need by taking a [`Reader`] or an [`Admin`].

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::{HeaderMap, HeaderValue, header, request::Parts};
use base64::prelude::{BASE64_STANDARD, Engine};

use super::Service;
use crate::error::{Class, Code, Error, Result};
use crate::registry::{Author, Catalog, Key, Role};

/// May score and read. The whole request is answered from this one catalog.
pub struct Reader(pub Arc<Catalog>, pub KeyName);

/// The same on a book's routes, which alone take HTTP Basic: a browser would send such a key unasked, for any other site.
pub struct BookReader(pub Arc<Catalog>, pub KeyName);

/// None for a caller without a key.
pub type KeyName = Option<Arc<str>>;

pub struct Admin(pub Author);

fn unauthorized(detail: &str) -> Error {
    Error::new(Class::Unauthorized, Code::Unauthorized, detail)
}

/// The same headers, with a key that came by HTTP Basic as a bearer's. It is the password, or else the user's name.
fn with_basic_as_bearer(headers: &HeaderMap) -> HeaderMap {
    let bearer = || {
        let (scheme, encoded) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        let decoded = BASE64_STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
        let (user, password) = std::str::from_utf8(&decoded).ok()?.split_once(':')?;
        HeaderValue::from_str(&format!("Bearer {}", if password.is_empty() { user } else { password })).ok()
    };
    let mut headers = headers.clone();
    bearer().into_iter().for_each(|bearer| _ = headers.insert(header::AUTHORIZATION, bearer));
    headers
}

/// None when no key is sent.
fn presented<'c>(headers: &HeaderMap, catalog: &'c Catalog) -> Result<Option<&'c Key>> {
    let Some(value) = headers.get(header::AUTHORIZATION) else { return Ok(None) };
    let bearer = value
        .to_str()
        .ok()
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let (_, secret) = bearer.ok_or_else(|| unauthorized("send the key as `Authorization: Bearer KEY`"))?;
    catalog.key(secret.trim()).map(Some).ok_or_else(|| {
        unauthorized("this key is unknown or revoked, or has expired; get one with `rollrate keys create`")
    })
}

/// A web page can point its own name at 127.0.0.1, and would then count as this machine. An address cannot be so moved,
/// and nor can a name without a dot, such as a proxy gives.
fn check_host(headers: &HeaderMap) -> Result<()> {
    let host = headers.get(header::HOST).map_or(Ok(""), |host| host.to_str()).unwrap_or(".");
    let name = host.split(':').next().unwrap_or(host);
    if host.starts_with('[')
        || !name.contains('.')
        || name.parse::<std::net::Ipv4Addr>().is_ok()
        || name.ends_with(".localhost")
        || name == "localhost."
    {
        return Ok(());
    }
    let detail = "with no key, this service answers only as localhost; call it so, make a key, or start it with --allow-anonymous";
    Err(Error::new(Class::Forbidden, Code::WrongHost, detail))
}

/// For the log. A key that is refused has no name.
pub fn key_name(service: &Service, authorization: Option<&HeaderValue>) -> KeyName {
    let headers = with_basic_as_bearer(&HeaderMap::from_iter([(header::AUTHORIZATION, authorization?.clone())]));
    Some(presented(&headers, &*service.registry.catalog().ok()?).ok()??.name.clone())
}

impl FromRequestParts<Arc<Service>> for Reader {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, service: &Arc<Service>) -> Result<Self> {
        Self::admit(service, &parts.headers)
    }
}

impl FromRequestParts<Arc<Service>> for BookReader {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, service: &Arc<Service>) -> Result<Self> {
        Reader::admit(service, &with_basic_as_bearer(&parts.headers)).map(|Reader(catalog, key)| Self(catalog, key))
    }
}

impl Reader {
    pub fn admit(service: &Service, headers: &HeaderMap) -> Result<Self> {
        let catalog = service.registry.catalog()?;
        let settings = &service.settings;
        let is_open = !catalog.has_keys() && (settings.is_loopback || settings.allow_anonymous);
        if is_open && !settings.allow_anonymous {
            check_host(headers)?;
        }
        let key = if is_open { None } else { presented(headers, &catalog)?.map(|key| key.name.clone()) };
        if is_open || key.is_some() || settings.allow_anonymous {
            return Ok(Self(catalog, key));
        }
        Err(unauthorized(
            "this service needs a key; send `Authorization: Bearer KEY`, with one from `rollrate keys create`",
        ))
    }
}

impl FromRequestParts<Arc<Service>> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, service: &Arc<Service>) -> Result<Self> {
        let catalog = service.registry.catalog()?;
        if service.registry.is_read_only() && !catalog.has_keys() {
            // No key would help, so say what would.
            service.registry.check_reachable()?;
        }
        match presented(&parts.headers, &catalog)? {
            None => Err(unauthorized(
                "a write needs an admin key; set ROLLRATE_ADMIN_KEY or run `rollrate keys create NAME --role admin`, and send `Authorization: Bearer KEY`",
            )),
            Some(key) if key.role != Role::Admin => Err(Error::new(
                Class::Forbidden,
                Code::Forbidden,
                "this key may only score and read; send an admin key",
            )),
            Some(key) => service
                .registry
                .check_reachable()
                .map(|()| Self(Author { actor: key.name.to_string(), source: "http".into() })),
        }
    }
}
