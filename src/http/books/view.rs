//! What every `GET /books/{name}/...` shares: its query string, its format, its page, its ETag and its headers.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::access::{Caller, Setting};
use crate::books::answers::{BookStamp, Served};
use crate::books::{Edition, timestamp};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::http::accept::{Accepted, takes_gzip};
use crate::http::batch::account_asked;
use crate::http::query::Fields;
use crate::http::request::{ScenarioChoice, read_as_of};
use crate::http::submission::FILE_MEMORY_BYTES;
use crate::http::workload::{Allowance, Task};
use crate::http::{Service, results};
use crate::json::{self, Json};
use crate::model::artefact::digest_of;
use crate::parallel::{Watch, blocking};
use crate::score::write::Format;

/// The parameters of every view.
#[derive(Deserialize, ToSchema)]
struct Common<'a> {
    /// In place of the book's own. It must read the same columns.
    model: Option<String>,
    /// In place of the book's own.
    #[serde(borrow)]
    #[schema(value_type = Option<ScenarioChoice>)]
    scenario: Option<Json<'a>>,
    /// `json`, `csv`, `parquet` or `arrow`, in place of `Accept`.
    format: Option<String>,
    /// Of a list: the accounts to pass over.
    offset: Option<u32>,
    /// Of a list: the most accounts to give.
    limit: Option<u32>,
    /// An earlier month than the book's last. The rolls give every month.
    as_of: Option<String>,
}

pub struct View {
    pub setting: Setting,
    pub edition: Arc<Edition>,
    /// What is asked, as a JSON object, less the format and the page.
    pub question: Value,
    /// From the header `Rollrate-Account`.
    pub account: Option<String>,
    pub as_of: Option<YearMonth>,
    pub page: Option<Range<usize>>,
    pub format: Format,
    stamp: BookStamp,
    gzip: bool,
    known_tags: String,
}

pub fn common_fields() -> Fields {
    Fields::of::<Common>()
}

impl View {
    pub async fn open(caller: Caller<'_>, name: &str, job: &str, parts: &Parts, own: Fields) -> Result<Self> {
        let book = caller.book(name, job)?;
        let policy = book.config.policy.as_ref().filter(|_| own.has("policy"));
        let (mut question, options) = own.and(common_fields()).read(parts.uri.query().unwrap_or_default())?;
        if options != Default::default() {
            return Err(Error::invalid(
                Code::InvalidOption,
                "the operator says how a book is read; remove that parameter",
            ));
        }
        let text = Value::from(question.clone()).to_string();
        let common: Common = json::from_text(&text)?;
        let setting = caller.setting(Some(book), common.model.as_deref(), common.scenario.as_ref()).await?;
        let edition = setting.edition.clone().ok_or_else(|| Error::internal("a book's setting has no edition"))?;
        let unknown = || Error::invalid(Code::InvalidOption, "the format is json, csv, parquet or arrow").at("format");
        let format = match &common.format {
            Some(name) => Format::from_name(name).ok_or_else(unknown)?,
            None => Accepted::new(&parts.headers)?.choose(Format::Json)?,
        };
        let as_of = read_as_of(common.as_of.as_deref())?;
        let first = common.offset.unwrap_or(0) as usize;
        let page = first..common.limit.map_or(usize::MAX, |limit| first + limit as usize);
        question.retain(|name, _| !["format", "offset", "limit"].contains(&name.as_str()));
        policy.iter().for_each(|policy| _ = question.entry("policy").or_insert_with(|| serde_json::json!(policy)));
        question.sort_keys();
        let tags = parts.headers.get_all(header::IF_NONE_MATCH).into_iter().filter_map(|value| value.to_str().ok());
        Ok(Self {
            stamp: BookStamp {
                name: name.to_owned(),
                month: as_of.or(edition.month),
                model: (&setting.version).into(),
                read_at: timestamp(edition.read_at),
            },
            question: question.into(),
            account: account_asked(&parts.headers),
            page: Some(page).filter(|page| *page != (0..usize::MAX)),
            gzip: takes_gzip(&parts.headers),
            known_tags: tags.collect(),
            setting,
            edition,
            as_of,
            format,
        })
    }

    /// All that the whole answer depends on. `more` is what the job has looked up for it.
    fn key(&self, job: &str, more: &str) -> String {
        let Self { setting, question, account, stamp, .. } = self;
        digest_of(format!("{job}{question}{account:?}{}{}{more}", stamp.model, setting.scenario.to_value()).as_bytes())
    }

    fn tag(&self, key: &str) -> String {
        let digest = digest_of(
            format!("{}{key}{:?}{:?}{}", self.edition.tag, self.page, self.format, env!("CARGO_PKG_VERSION"))
                .as_bytes(),
        );
        format!("W/\"{}\"", &digest[digest.len() - 32..])
    }

    /// A book may ask for as much work as a file of its size.
    pub fn allowance(&self) -> Allowance {
        Allowance::for_body(2_000 * self.edition.accounts)
    }

    /// Answers from what is kept, or else from `work`, whose result is then kept.
    pub async fn kept(
        self,
        service: &Arc<Service>,
        job: &str,
        more: &str,
        work: impl FnOnce(Watch) -> Result<Arc<dyn Served>> + Send + 'static,
    ) -> Result<Response> {
        if self.format == Format::Ndjson {
            return Err(crate::http::job::not_acceptable());
        }
        let key = self.key(job, more);
        let tag = self.tag(&key);
        if self.known_tags.contains(&tag[2..]) {
            return self.finish(StatusCode::NOT_MODIFIED.into_response(), &tag);
        }
        let slot = self.edition.slot(&key);
        let compute = || async {
            Task::admit(service)?.reserve(service, FILE_MEMORY_BYTES).await?.run(self.allowance(), work).await
        };
        let answer = slot.get_or_try_init(compute).await?.clone();
        let service = service.clone();
        let send = move || {
            let write =
                |out: &mut dyn Write| answer.write(&self.stamp, self.page.clone(), self.format.encoding(false), out);
            self.finish(results::gather(&service, self.format, self.gzip, write)?.0, &tag)
        };
        blocking(send).await?
    }

    /// Answers by `write`, each time. `describe` adds headers from what that returns.
    pub async fn streamed<T>(
        self,
        service: &Arc<Service>,
        job: &str,
        write: impl FnOnce(Watch, &mut dyn Write) -> Result<T> + Send + 'static,
        describe: impl FnOnce(&mut Response, T) -> Result<()> + Send + 'static,
    ) -> Result<Response> {
        let tag = self.tag(&self.key(job, ""));
        if self.known_tags.contains(&tag[2..]) {
            return self.finish(StatusCode::NOT_MODIFIED.into_response(), &tag);
        }
        let task = Task::admit(service)?.reserve(service, FILE_MEMORY_BYTES).await?;
        let service = service.clone();
        task.run(self.allowance(), move |watch| {
            let (mut response, outcome) = results::gather(&service, self.format, self.gzip, |out| write(watch, out))?;
            describe(&mut response, outcome)?;
            self.finish(response, &tag)
        })
        .await
    }

    fn finish(&self, mut response: Response, tag: &str) -> Result<Response> {
        let month = self.stamp.month.map(|month| (results::MONTH, month.to_string()));
        let headers = [
            (header::ETAG, tag.to_owned()),
            (header::CACHE_CONTROL, "private, no-cache".into()),
            (header::VARY, "Accept, Accept-Encoding, Authorization, Rollrate-Account".into()),
            (results::HEADERS[0].clone(), self.stamp.model.to_string()),
        ];
        for (name, value) in headers.into_iter().chain(month) {
            response.headers_mut().insert(name, HeaderValue::from_str(&value).map_err(Error::internal)?);
        }
        Ok(response)
    }
}
