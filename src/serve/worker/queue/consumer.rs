//! The durable consumer that the workers share: its creation, its limits, and the record of where its messages go.

use std::time::Duration;

use async_nats::Client;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::api::{self, ACK_PENDING_OVER_LIMIT, CONSUMER_NOT_FOUND, Fault};
use super::survey::{duration, nanoseconds, obstacle};
use super::{Obstacle, Route};

/// Shared by all workers. The server's default of 1,000 would be used up by four of them.
const MAX_ACK_PENDING: u64 = 65_536;
/// In the consumer's description, [`Outputs`] follow this. Servers before 2.10 have no field for metadata.
const LABEL: &str = "xmlrepair outputs: ";
const VERSION: u32 = 1;

/// What the consumer's settings ask of a worker.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) ack_wait: Duration,
    pub(super) max_batch: usize,
    pub(super) max_bytes: usize,
    pub(super) max_expires: Duration,
}

/// The subjects that the consumer's workers publish to.
#[derive(PartialEq, Serialize, Deserialize)]
struct Outputs {
    version: u32,
    to: String,
    dead_letter: String,
    log: Option<String>,
}

impl Outputs {
    fn of(route: &Route) -> Self {
        Self { version: VERSION, to: route.to.clone(), dead_letter: route.dead_letter.clone(), log: route.log.clone() }
    }

    /// A description that begins with the operator's `remark`.
    fn describe(&self, remark: &str) -> String {
        format!("{remark} {LABEL}{}", json!(self)).trim_start().to_owned()
    }
}

pub(super) async fn info(client: &Client, route: &Route) -> Result<Value, Fault> {
    api::call(client, &format!("CONSUMER.INFO.{}.{}", route.stream, route.consumer), None).await
}

/// Creates the consumer if there is none, and records the route's outputs in it.
pub(super) async fn join(client: &Client, route: &Route) -> Result<Terms, Obstacle> {
    let name = &route.consumer;
    let found = match info(client, route).await {
        Err(Fault::Rejected(rejection)) if rejection.err_code == CONSUMER_NOT_FOUND => {
            create(client, route).await.map_err(|fault| obstacle(&format!("create the consumer `{name}`"), fault))?
        }
        found => found.map_err(|fault| obstacle(&format!("look up the consumer `{name}`"), fault))?,
    };
    let (remark, recorded) = split_description(route, &found["config"])?;
    let outputs = Outputs::of(route);
    let mut wanted = found.clone();
    let reroutes =
        recorded.as_ref().is_some_and(|old| old.to != route.to && route.reroute_from.as_ref() == Some(&old.to));
    if reroutes || recorded.as_ref().is_none_or(|old| old.to == route.to) {
        wanted["config"]["description"] = outputs.describe(remark).into();
    }
    let terms = terms(route, &wanted)?;
    if let Some(old) = recorded.as_ref().filter(|&old| *old != outputs) {
        tracing::warn!(before = %json!(old), "the consumer's earlier workers had other subjects");
    }
    if recorded != Some(outputs) {
        match put(client, route, &wanted["config"]).await {
            Ok(_) => {}
            Err(fault) if reroutes => return Err(obstacle(&format!("reroute the consumer `{name}`"), fault)),
            // The operator may have made the consumer, and given the workers no right to change it.
            Err(fault) => tracing::warn!(cause = %fault, "cannot record the subjects in the consumer"),
        }
    }
    if let Some(idle) = duration(&found["config"]["inactive_threshold"]) {
        tracing::warn!(seconds = idle.as_secs_f64(), "the server deletes the consumer when idle: expect duplicates");
    }
    Ok(terms)
}

/// The server, the account and the stream can each limit `max_ack_pending`, and only a refusal tells all three.
async fn create(client: &Client, route: &Route) -> Result<Value, Fault> {
    let mut most = MAX_ACK_PENDING;
    loop {
        let config = json!({
            "durable_name": route.consumer,
            "description": Outputs::of(route).describe(""),
            "deliver_policy": "all",
            "ack_policy": "explicit",
            "ack_wait": nanoseconds(route.ack_wait),
            "max_deliver": -1,
            "max_ack_pending": most,
        });
        match put(client, route, &config).await {
            Err(Fault::Rejected(rejection)) if rejection.err_code == ACK_PENDING_OVER_LIMIT && most > 0 => {
                let named = rejection.description.rsplit(' ').next().and_then(|word| word.parse().ok());
                // 0 leaves the choice to the server.
                most = named.filter(|&limit| limit < most).unwrap_or(0);
            }
            outcome => return outcome,
        }
    }
}

/// Creates or updates.
async fn put(client: &Client, route: &Route, config: &Value) -> Result<Value, Fault> {
    let Route { stream, consumer, .. } = route;
    let body = json!({ "stream_name": stream, "config": config });
    api::call(client, &format!("CONSUMER.DURABLE.CREATE.{stream}.{consumer}"), Some(body)).await
}

/// The operator's own words, and the outputs if any are recorded.
fn split_description<'a>(route: &Route, config: &'a Value) -> Result<(&'a str, Option<Outputs>), Obstacle> {
    let description = config["description"].as_str().unwrap_or_default();
    let Some((remark, record)) = description.split_once(LABEL) else { return Ok((description, None)) };
    match serde_json::from_str::<Outputs>(record) {
        Ok(outputs) if outputs.version == VERSION => Ok((remark.trim_end(), Some(outputs))),
        _ => Err(Obstacle::Setup(format!(
            "the subjects in the description of the consumer `{}` are damaged or from a later release; clear it",
            route.consumer
        ))),
    }
}

/// Fails if the consumer is one that could lose messages, or whose workers publish elsewhere.
pub(super) fn terms(route: &Route, info: &Value) -> Result<Terms, Obstacle> {
    let config = &info["config"];
    let flaws = [
        (config["deliver_subject"].as_str().is_some_and(|subject| !subject.is_empty()), "is a push consumer"),
        (config["ack_policy"] != "explicit", "does not have the acknowledgement policy `explicit`"),
        (config["max_deliver"].as_i64().is_some_and(|most| most > 0), "gives up on a message after `max_deliver`"),
        (config["headers_only"] == true, "delivers only headers"),
    ];
    if let Some((_, flaw)) = flaws.iter().find(|flaw| flaw.0) {
        let name = &route.consumer;
        return Err(Obstacle::Setup(format!("the consumer `{name}` {flaw}; change it, or name another --consumer")));
    }
    if let Some(Outputs { to, .. }) = split_description(route, config)?.1.filter(|recorded| recorded.to != route.to) {
        return Err(Obstacle::Setup(format!(
            "the workers of the consumer `{}` publish to `{to}`, and each message goes to only one worker; \
             name another --consumer to get every message on `{}` too, or move this one with --reroute-from {to}",
            route.consumer, route.to
        )));
    }
    // The steps of a back-off take the place of the wait.
    let waits = config["backoff"].as_array().into_iter().flatten().chain([&config["ack_wait"]]);
    let limit = |key: &str| config[key].as_u64().and_then(|most| most.try_into().ok()).filter(|&most| most > 0);
    Ok(Terms {
        ack_wait: waits.filter_map(duration).min().unwrap_or(route.ack_wait),
        max_batch: limit("max_batch").unwrap_or(usize::MAX),
        max_bytes: limit("max_bytes").unwrap_or(usize::MAX),
        max_expires: duration(&config["max_expires"]).unwrap_or(Duration::MAX),
    })
}
