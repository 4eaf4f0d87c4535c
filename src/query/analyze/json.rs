//! The findings of an analysis as JSON.

use serde_json::{Value, json};

use super::Analysis;
use crate::formats::JSON_VERSION;
use crate::game::explain::Measure;
use crate::game::migration::findings::{AttributeChange, Loss, Obstacle};
use crate::game::offline::Offline;
use crate::game::rates::{Bound, Figures, Rate};
use crate::game::streaming::Verdict;

impl Analysis {
    /// All the findings, rates and attributes included, as the object that `xmlrepair analyze --json` prints.
    pub fn to_json(&self) -> String {
        let mut streaming = verdict_json(&self.streaming());
        let flat = self.rates.document.as_ref();
        put_rate(&mut streaming, flat.map(|figures| &figures.streaming));
        streaming["lookahead"] = json!(self.rates.lookahead);
        if self.streaming() == Verdict::Undecided {
            streaming["reason"] = json!(self.why_undecided());
        }
        let (bounded, reason): (Option<bool>, Option<&str>) = match &self.offline {
            Offline::Bounded => (Some(true), None),
            Offline::Unbounded { reason } => (Some(false), Some(reason)),
            Offline::Undecided => (None, Some("the schemas are too large")),
        };
        let mut offline = json!({ "bounded": bounded, "reason": reason });
        put_offline(&mut offline, flat);
        let moves = match bounded {
            Some(true) => json!({ "bounded": true, "proportions": flat.map(|_| true) }),
            _ => json!({ "bounded": self.rates.few_moves, "proportions": flat.and_then(|flat| flat.same_proportions) }),
        };
        let played: &[(String, Verdict)] = self.played().map_or(&[], |analysis| &analysis.elements);
        let record = |name: &String| -> Value {
            let found = played.iter().find(|element| element.0 == *name);
            let mut record = verdict_json(found.map_or(&Verdict::Undecided, |element| &element.1));
            record["name"] = json!(name);
            record
        };
        let measure = |one: &Measure| -> Value {
            let text = one.words();
            json!({ "parent": one.parent, "edit": one.verb.name(), "names": one.names, "to": one.to, "guess": one.is_guess, "text": text })
        };
        let loss = |one: &Loss| -> Value {
            json!({ "parent": one.parent, "names": one.names, "cause": one.cause.name(), "text": one.words() })
        };
        let attribute = |one: &AttributeChange| -> Value {
            let text = format!("`{}` {}", one.name, one.detail);
            json!({ "element": one.element, "name": one.name, "change": one.change.name(), "text": text })
        };
        let obstacle = |one: &Obstacle| -> Value {
            json!({ "element": one.element, "inherited": one.is_inherited, "text": format!("`{}` {}", one.element, one.reason) })
        };
        json!({
            "version": JSON_VERSION,
            "verdict": self.verdict().name(),
            "contained": self.played().map(|analysis| analysis.contained),
            "streaming": streaming,
            "offline": offline,
            "moves": moves,
            "models": self.rates.models.iter().map(model_json).collect::<Value>(),
            "records": self.findings.elements.iter().map(record).collect::<Value>(),
            "plan": self.findings.measures.iter().map(measure).collect::<Value>(),
            "dropped": self.findings.losses.iter().map(loss).collect::<Value>(),
            "attributes": self.findings.attributes.iter().map(attribute).collect::<Value>(),
            "refused": self.findings.obstacles.iter().map(obstacle).collect::<Value>(),
            "namespaces": self.findings.namespaces.iter().map(|(from, to)| json!({ "from": from, "to": to })).collect::<Value>(),
        })
        .to_string()
    }
}

fn verdict_json(verdict: &Verdict) -> Value {
    match verdict {
        Verdict::Bounded { bound, least, compiled } => {
            json!({ "bounded": true, "bound": bound, "least": least, "compiled": compiled, "reason": null })
        }
        Verdict::Unbounded(why) => {
            json!({ "bounded": false, "bound": null, "least": null, "compiled": null, "reason": why })
        }
        Verdict::Undecided => {
            json!({ "bounded": null, "bound": null, "least": null, "compiled": null, "reason": null })
        }
    }
}

/// Sets `rate`, and the proven limits on it, which are equal where it is known.
fn put_rate(object: &mut Value, rate: Option<&Rate>) {
    object["rate"] = json!(rate.and_then(Rate::exact).map(ToString::to_string));
    object["rate_range"] = json!(rate.map(|rate| [rate.low.to_string(), rate.high.to_string()]));
}

/// Sets the offline rate and bound.
fn put_offline(object: &mut Value, figures: Option<&Figures>) {
    put_rate(object, figures.map(|figures| &figures.offline));
    let bound = figures.filter(|figures| figures.offline.bounded() == Some(true)).map(|figures| figures.offline_bound);
    object["bound"] = json!(bound.and_then(Bound::exact));
    object["bound_range"] = json!(bound.map(|bound| (bound.low, bound.high)));
}

fn model_json((name, figures): &(String, Figures)) -> Value {
    let mut offline = json!({ "bounded": figures.offline.bounded() });
    put_offline(&mut offline, Some(figures));
    let mut streaming = json!({ "bound": figures.streaming_bound });
    put_rate(&mut streaming, Some(&figures.streaming));
    let moves = json!({ "bounded": figures.few_moves, "proportions": figures.same_proportions });
    json!({ "name": name, "offline": offline, "streaming": streaming, "moves": moves })
}
