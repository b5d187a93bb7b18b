//! `GET /books/{name}/{job}`, for any whole-book job.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::response::Response;

use super::{JobRequest, fields, find_scenarios};
use crate::books::answers::Served;
use crate::error::Result;
use crate::http::Shared;
use crate::http::auth::BookReader;
use crate::http::books::{Caller, View};
use crate::http::query::Fields;
use crate::http::reply::InPath;
use crate::job::{Asked, Audience, Job, JobAnswer};
use crate::json;
use crate::parallel::Watch;
use crate::score::read::statement_file;

/// A list is worked out to the first of these lengths that holds the page, so that the next pages are at hand.
const LIST_LENGTHS: [usize; 3] = [2_000, 20_000, 200_000];

/// An id stays out of a URL, so a search comes in a header.
pub fn own_fields<J: Job>() -> Fields {
    fields::<J>().without("accounts").without("book").without("search")
}

pub async fn answer<J: Job>(
    State(service): Shared,
    BookReader(catalog, key): BookReader,
    InPath(name): InPath<String>,
    request: Request,
) -> Result<Response> {
    let caller = Caller { service: &service, catalog: &catalog, key: &key };
    let mut view = View::open(caller, &name, J::NAME, &request.into_parts().0, own_fields::<J>()).await?;
    let length = view.page.as_ref().and_then(|page| LIST_LENGTHS.into_iter().find(|length| page.end <= *length));
    if let Some(length) =
        length.filter(|_| J::LISTS_ACCOUNTS && own_fields::<J>().has("top") && view.question.get("top").is_none())
    {
        view.question["top"] = length.into();
    }
    let mut question = view.question.clone();
    question["search"] = view.account.clone().into();
    question["accounts"] = serde_json::json!([]);
    let text = question.to_string();
    let request: JobRequest = json::from_text(&text)?;
    let scenarios = find_scenarios(caller, &request, &view.setting).await?;
    let asked = Asked {
        version: &view.setting.version,
        question: request.question()?,
        scenarios: &scenarios,
        audience: Audience::Http,
    };
    let job = J::new(asked, &json::from_text(&text)?)?;
    view.edition.statements.layout().check_segment(request.segment.as_deref())?;
    view.allowance().check(job.estimated_seconds(view.edition.accounts))?;
    let (gathered, segment) = (view.edition.statements.gathered(), request.segment.clone());
    let looked_up: String = scenarios.iter().map(|weighted| weighted.scenario.to_value().to_string()).collect();
    let work = move |watch: Watch| {
        let accounts = statement_file::gathered_accounts(job.plan(), &gathered, segment.as_deref(), 0..usize::MAX)?;
        let mut answer = job.sum(accounts, watch)?;
        answer.outcome().add_notices(&gathered.notices);
        Ok(Arc::new(answer) as Arc<dyn Served>)
    };
    view.kept(&service, J::NAME, &looked_up, work).await
}
