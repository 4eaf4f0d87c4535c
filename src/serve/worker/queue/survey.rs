//! Checks that the streams are such that no message can be acknowledged and lost.

use std::time::Duration;

use async_nats::Client;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::api::{self, Fault, STREAM_NOT_FOUND};
use super::consumer::{self, Terms};
use super::{Obstacle, Route};

/// How long a cluster gets to elect its leaders when a worker starts.
const PATIENCE: Duration = Duration::from_secs(20);

pub(super) async fn prepare(client: &Client, route: &Route) -> Result<Terms, Obstacle> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt(client, route).await {
            Err(Obstacle::Unavailable(_)) if Instant::now() < deadline => sleep(Duration::from_millis(250)).await,
            outcome => return outcome,
        }
    }
}

async fn attempt(client: &Client, route: &Route) -> Result<Terms, Obstacle> {
    stream_info(client, &route.stream).await?;
    let mut targets: Vec<(String, Value)> = Vec::new();
    for (flag, subject) in route.outputs() {
        targets.push(target(client, route, flag, subject).await?);
    }
    let terms = consumer::join(client, route).await?;
    if terms.ack_wait != route.ack_wait {
        tracing::info!(seconds = terms.ack_wait.as_secs_f64(), "the consumer keeps its own acknowledgement wait");
    }
    targets.sort_by(|one, other| one.0.cmp(&other.0));
    targets.dedup_by(|one, other| one.0 == other.0);
    for (stream, info) in targets {
        if duration(&info["config"]["duplicate_window"]).is_none_or(|window| window < terms.ack_wait * 2) {
            tracing::warn!(%stream, "the duplicate window is under twice the acknowledgement wait: expect duplicates");
        }
        if info["config"]["retention"] == "interest" && info["state"]["consumer_count"] == 0 {
            tracing::warn!(%stream, "the stream keeps messages only for its consumers, and has none");
        }
    }
    Ok(terms)
}

/// The name and the description of the stream that stores `subject`.
async fn target(client: &Client, route: &Route, flag: &str, subject: &str) -> Result<(String, Value), Obstacle> {
    let found = api::call(client, "STREAM.NAMES", Some(json!({ "subject": subject })))
        .await
        .map_err(|fault| obstacle(&format!("look up the stream of `{subject}`"), fault))?;
    let unfit = |why: String| -> Obstacle { Obstacle::Setup(format!("{flag} {subject}: {why}")) };
    let Some(name) = found["streams"][0].as_str() else {
        return Err(unfit("no stream stores this subject; create one first".to_owned()));
    };
    if name == route.stream {
        return Err(unfit(format!("the source stream `{name}` stores this subject, which would make a loop")));
    }
    let info = stream_info(client, name).await?;
    if info["config"]["no_ack"] == true {
        return Err(unfit(format!("the stream `{name}` has `no_ack`, so it would confirm nothing")));
    }
    Ok((name.to_owned(), info))
}

async fn stream_info(client: &Client, name: &str) -> Result<Value, Obstacle> {
    api::call(client, &format!("STREAM.INFO.{name}"), None).await.map_err(|fault| match fault {
        Fault::Rejected(rejection) if rejection.err_code == STREAM_NOT_FOUND => {
            Obstacle::Setup(format!("there is no stream `{name}`; create it first"))
        }
        fault => obstacle(&format!("look up the stream `{name}`"), fault),
    })
}

/// `action` completes "cannot …".
pub(super) fn obstacle(action: &str, fault: Fault) -> Obstacle {
    match &fault {
        Fault::NoResponders => Obstacle::Setup("JetStream is not enabled on the server".to_owned()),
        Fault::Rejected(rejection) if rejection.code != 503 => Obstacle::Setup(format!("cannot {action}: {fault}")),
        _ => Obstacle::Unavailable(format!("cannot {action}: {fault}")),
    }
}

pub(super) fn duration(nanoseconds: &Value) -> Option<Duration> {
    nanoseconds.as_u64().filter(|&count| count > 0).map(Duration::from_nanos)
}

pub(super) fn nanoseconds(time: Duration) -> i64 {
    time.as_nanos().try_into().unwrap_or(i64::MAX)
}
