//! The routes under `/books`.

mod access;
mod view;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use axum::routing::get;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{PartialSchema, ToSchema};

pub use access::{Caller, Setting};
pub use view::View;

use super::auth::BookReader;
use super::query::Fields;
use super::reply::{self, InPath};
use super::{Service, Shared, results};
use crate::books::BookStatus;
use crate::books::answers::{BookStamp, Served};
use crate::error::{Class, Code, Error, Result};
use crate::json;
use crate::parallel::Watch;
use crate::rolls::{Rolls, RollsQuestion};
use crate::score::read::statement_file;
use crate::score::write::{Tally, write_results};
use crate::score::{Include, Plan, Question};

#[derive(Serialize, ToSchema)]
struct BookList {
    books: Vec<BookStatus>,
}

/// List the books
///
/// Those that the caller may read, each with its month, its model and its warnings.
#[utoipa::path(get, path = "/books", tag = "books", responses((status = 200, description = "The books", body = BookList)))]
pub async fn list_books(State(service): Shared, BookReader(catalog, key): BookReader) -> Response {
    let mut books = Vec::new();
    for book in (Caller { service: &service, catalog: &catalog, key: &key }).books() {
        books.push(book.status(&service.registry, &catalog).await);
    }
    reply::json(&BookList { books })
}

/// Describe a book
#[utoipa::path(get, path = "/books/{name}", tag = "books", params(("name" = String, Path)),
    responses((status = 200, description = "The book", body = BookStatus)))]
pub async fn get_book(
    State(service): Shared,
    BookReader(catalog, key): BookReader,
    InPath(name): InPath<String>,
) -> Result<Response> {
    let book = Caller { service: &service, catalog: &catalog, key: &key }.book(&name, "status")?;
    Ok(reply::json(&book.status(&service.registry, &catalog).await))
}

#[derive(Deserialize, ToSchema)]
struct Refreshing {
    force: Option<bool>,
}

/// Read a book again
///
/// It answers when that is done. If it fails, the earlier reading is still served.
#[utoipa::path(post, path = "/books/{name}/refresh", tag = "books",
    params(("name" = String, Path), ("force" = Option<bool>, Query, description = "With an admin key: take a reading that has lost most of the accounts, or gone back a month")),
    responses((status = 200, description = "The book as it now is", body = BookStatus)))]
pub async fn refresh_book(
    State(service): Shared,
    BookReader(catalog, key): BookReader,
    InPath(name): InPath<String>,
    request: Request,
) -> Result<Response> {
    let caller = Caller { service: &service, catalog: &catalog, key: &key };
    let book = caller.book(&name, "refresh")?;
    let (asked, _) = Fields::of::<Refreshing>().read(request.uri().query().unwrap_or_default())?;
    let force = json::from_value::<Refreshing>(&asked.into())?.force == Some(true);
    if force && !caller.has_all_books() {
        return Err(Error::new(Class::Forbidden, Code::Forbidden, "only an admin key may force a refresh"));
    }
    book.refresh(&service.registry, force).await?;
    Ok(reply::json(&book.status(&service.registry, &catalog).await))
}

#[derive(Deserialize, ToSchema)]
struct RollsOptions {
    /// Months to forecast, up to 60. The default is 12.
    horizon: Option<u32>,
    /// Also give every figure for each value of this column.
    segment: Option<String>,
}

async fn rolls(
    State(service): Shared,
    BookReader(catalog, key): BookReader,
    InPath(name): InPath<String>,
    request: Request,
) -> Result<Response> {
    let caller = Caller { service: &service, catalog: &catalog, key: &key };
    let view = View::open(caller, &name, "rolls", &request.into_parts().0, Fields::of::<RollsOptions>()).await?;
    if view.as_of.is_some() {
        return Err(Error::invalid(Code::InvalidOption, "the rolls give every month; remove `as_of`"));
    }
    let RollsOptions { horizon, segment } = json::from_value(&view.question)?;
    view.edition.statements.layout().check_segment(segment.as_deref())?;
    let (edition, version, scenario) =
        (view.edition.clone(), view.setting.version.clone(), view.setting.scenario.clone());
    let work = move |watch: Watch| {
        let question =
            RollsQuestion { model: Some(&version), horizon, segment: segment.as_deref(), ..RollsQuestion::default() };
        let files = crate::statements::Files { series: (*scenario).clone(), ..edition.files.clone() };
        // A model without states cannot name those that it has read.
        let gathered = version.model.states().map(|_| edition.statements.gathered());
        Ok(Arc::new(Rolls::of(&files, gathered, question, &|_| {}, watch)?) as Arc<dyn Served>)
    };
    view.kept(&service, "rolls", "", work).await
}

#[derive(Deserialize, ToSchema)]
struct ScoresOptions {
    /// Months from now. The default is 12.
    horizons: Option<Vec<f64>>,
    include: Option<Vec<Include>>,
    /// Some of the columns that the book lists under `carry`.
    carry: Option<Vec<String>>,
    /// Fail each account that has a grave warning.
    strict: Option<bool>,
}

async fn scores(
    State(service): Shared,
    BookReader(catalog, key): BookReader,
    InPath(name): InPath<String>,
    request: Request,
) -> Result<Response> {
    let caller = Caller { service: &service, catalog: &catalog, key: &key };
    let view = View::open(caller, &name, "scores", &request.into_parts().0, Fields::of::<ScoresOptions>()).await?;
    let options: ScoresOptions = json::from_value(&view.question)?;
    let question = Question {
        horizons: options.horizons.as_deref(),
        include: options.include.as_deref().unwrap_or_default(),
        carry: options.carry.as_deref().unwrap_or_default(),
        is_strict: options.strict == Some(true),
        is_stamped: true,
        as_of: view.as_of,
        only: view.account.as_deref(),
        ..Question::default()
    };
    let plan = Arc::new(Plan::new(view.setting.version.clone(), &view.setting.asking(question))?);
    let page = view.page.clone().unwrap_or(0..usize::MAX);
    view.allowance().check(plan.estimated_seconds(view.edition.accounts.min(page.len() as u64)))?;
    let (gathered, format, described) = (view.edition.statements.gathered(), view.format, plan.clone());
    let write = move |watch: Watch, out: &mut dyn std::io::Write| {
        let accounts = statement_file::gathered_accounts(&plan, &gathered, None, page)?;
        Ok((write_results(&plan, accounts, format, None, watch, out)?, gathered.notices.take()))
    };
    let describe = move |response: &mut Response, (tally, notices): (Tally, Vec<String>)| {
        results::describe(
            response,
            &described,
            [tally.scored, tally.failed],
            &notices,
            &tally.warnings.listed(described.model()),
        )
    };
    view.streamed(&service, "scores", write, describe).await
}

pub fn path(job: &str) -> String {
    format!("/books/{{name}}/{job}")
}

/// Those that are not of a whole-book job.
pub fn views() -> Router<Arc<Service>> {
    Router::new().route(&path("rolls"), get(rolls)).route(&path("scores"), get(scores))
}

/// A spreadsheet sends its key only when it is asked for Basic. A script in a browser is spared that dialog.
pub fn offer_basic(path: &str, is_from_script: bool, response: &mut Response) {
    if response.status() == StatusCode::UNAUTHORIZED && path.starts_with("/books") && !is_from_script {
        response.headers_mut().append(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"rollrate\""));
    }
}

/// Adds them to the OpenAPI document.
pub fn describe(document: &mut Value) {
    document["components"]["schemas"]["BookStamp"] = json!(BookStamp::schema());
    describe_view(document, "rolls", "Rolls", Fields::of::<RollsOptions>());
    describe_view(document, "scores", "BatchResponse", Fields::of::<ScoresOptions>());
}

/// `answer` names the schema of what the job gives.
pub fn describe_view(document: &mut Value, job: &str, answer: &str, own: Fields) {
    let fixed = [
        json!({"name": "name", "in": "path", "required": true, "schema": {"type": "string"}}),
        json!({"name": "Rollrate-Account", "in": "header", "required": false, "schema": {"type": "string"},
            "description": "Of the scores: only this id. Of the worklist: only ids that hold this. Percent-encoded."}),
    ];
    let parameters: Vec<Value> = fixed.into_iter().chain(own.and(view::common_fields()).parameters()).collect();
    let content = json!({
        "application/json": {"schema": {"$ref": format!("#/components/schemas/{answer}")}},
        "text/csv": {"schema": {"type": "string"}},
    });
    document["paths"][path(job)] = json!({"get": {
        "tags": ["books"],
        "summary": format!("Get a book's {job}"),
        "description": "What the command of that name gives for the book's statements. JSON other than the scores also has `book`, a BookStamp, and each row of a table names the model and the month.",
        "operationId": format!("book_{job}"),
        "parameters": parameters,
        "responses": {"200": {"description": "The answer", "content": content}, "304": {"description": "It is as the ETag in `If-None-Match` says"}},
    }});
}
