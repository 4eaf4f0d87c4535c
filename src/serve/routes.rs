//! Settings, checked and with their schemas loaded.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;

use super::address::Address;
use super::engine::Engine;
use super::metrics::{Meter, Metrics};
use super::settings::{Limits, RouteSettings, Settings};
use super::tls;
use super::upstream::Upstream;
use crate::error::{Error, ErrorKind};
use crate::sort;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Protocol {
    Raw,
    Http,
}

pub(super) type Endpoint = (Protocol, Address);

pub(super) enum Service {
    Raw { engine: Arc<Engine>, upstream: Option<Upstream> },
    Api(Arc<Engine>),
    Proxy(Proxy),
}

pub(super) struct Proxy {
    pub(super) upstream: Upstream,
    pub(super) requests: Option<Arc<Engine>>,
    pub(super) responses: Option<Arc<Engine>>,
}

pub(super) struct Route {
    pub(super) name: String,
    pub(super) endpoint: Endpoint,
    /// Without a slash at its end.
    pub(super) prefix: String,
    pub(super) service: Service,
    /// The same for all routes of an endpoint.
    pub(super) tls: Option<TlsAcceptor>,
    pub(super) meter: Arc<Meter>,
}

pub(super) struct Routes {
    pub(super) limits: Limits,
    /// The longest prefix comes first.
    pub(super) routes: Vec<Route>,
}

impl Routes {
    pub(super) fn load(settings: &Settings, metrics: &Metrics) -> Result<Self, Error> {
        if settings.routes.is_empty() {
            return Err(Error::new(ErrorKind::Usage, "nothing to serve; give --listen, --http or a [[route]]"));
        }
        let mut engines: BTreeMap<&String, Arc<Engine>> = BTreeMap::new();
        for route in &settings.routes {
            for name in [&route.policy, &route.requests, &route.responses].into_iter().flatten() {
                if !engines.contains_key(name) {
                    let unknown = || -> Error { bad(route, &format!("there is no policy `{name}`")) };
                    engines.insert(name, Arc::new(Engine::load(settings.policies.get(name).ok_or_else(unknown)?)?));
                }
            }
        }
        let mut routes: Vec<Route> = Vec::new();
        for written in &settings.routes {
            let route = Route::new(written, &engines, metrics)?;
            let clashes = |other: &&Route| -> bool {
                other.name == route.name || (other.endpoint == route.endpoint && other.prefix == route.prefix)
            };
            if let Some(other) = routes.iter().find(clashes) {
                return Err(bad(written, &format!("route `{}` has the same name, or address and path", other.name)));
            }
            let differs = |other: &&RouteSettings| {
                (&other.listen, &other.http) == (&written.listen, &written.http)
                    && other.tls.for_listening() != written.tls.for_listening()
            };
            if let Some(other) = settings.routes.iter().find(differs) {
                let keys = "`tls-cert`, `tls-key` and `tls-client-ca`";
                return Err(bad(
                    written,
                    &format!("route `{}` has the same address, so it needs the same {keys}", other.name),
                ));
            }
            routes.push(route);
        }
        sort::by_key(&mut routes, |route| std::cmp::Reverse(route.prefix.len()));
        Ok(Self { limits: settings.limits, routes })
    }

    pub(super) fn endpoints(&self) -> BTreeSet<Endpoint> {
        self.routes.iter().map(|route| route.endpoint.clone()).collect()
    }

    /// The route with the shortest prefix, which answers for failures that come before any path is known.
    pub(super) fn widest(&self, endpoint: &Endpoint) -> Option<&Route> {
        self.routes.iter().rfind(|route| route.endpoint == *endpoint)
    }

    /// The route for `path`, and what follows its prefix.
    pub(super) fn find<'a>(&self, endpoint: &Endpoint, path: &'a str) -> Option<(&Route, &'a str)> {
        self.routes.iter().filter(|route| route.endpoint == *endpoint).find_map(|route| {
            let rest = path.strip_prefix(&route.prefix)?;
            (rest.is_empty() || rest.starts_with('/')).then_some((route, rest))
        })
    }
}

impl Route {
    fn new(route: &RouteSettings, engines: &BTreeMap<&String, Arc<Engine>>, metrics: &Metrics) -> Result<Self, Error> {
        let is_plain = |byte: u8| -> bool { byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) };
        if route.name.is_empty() || !route.name.bytes().all(is_plain) {
            return Err(bad(route, "a name consists of letters, digits, `-`, `_` and `.`"));
        }
        let endpoint = match (&route.listen, &route.http) {
            (Some(address), None) => (Protocol::Raw, address.clone()),
            (None, Some(address)) => (Protocol::Http, address.clone()),
            _ => return Err(bad(route, "expected either `listen` or `http`")),
        };
        if route.path.as_ref().is_some_and(|path| endpoint.0 == Protocol::Raw || !path.starts_with('/')) {
            return Err(bad(route, "a `path` needs `http`, and starts with `/`"));
        }
        let engine = |name: &Option<String>| -> Option<Arc<Engine>> { engines.get(name.as_ref()?).cloned() };
        let has_direction = route.requests.is_some() || route.responses.is_some();
        let service = match (endpoint.0, engine(&route.policy), upstream(route).map_err(|cause| bad(route, &cause))?) {
            (Protocol::Raw, Some(engine), upstream) if !has_direction => Service::Raw { engine, upstream },
            (Protocol::Http, Some(engine), None) if !has_direction => Service::Api(engine),
            (Protocol::Http, None, Some(upstream)) => Service::Proxy(Proxy {
                upstream,
                requests: engine(&route.requests),
                responses: engine(&route.responses),
            }),
            (Protocol::Http, _, Some(_)) => {
                return Err(bad(route, "a proxy takes `requests` or `responses`, not `policy`"));
            }
            _ => return Err(bad(route, "expected `policy`; `requests` and `responses` need `http` and `upstream`")),
        };
        let prefix = route.path.as_deref().unwrap_or_default().trim_end_matches('/').to_owned();
        let protocols: &[&str] = if endpoint.0 == Protocol::Http { &["http/1.1", "http/1.0"] } else { &[] };
        let tls = tls::acceptor(&route.tls, protocols).map_err(|cause| bad(route, &cause))?;
        Ok(Self { name: route.name.clone(), endpoint, prefix, service, tls, meter: metrics.meter(&route.name) })
    }
}

fn upstream(route: &RouteSettings) -> Result<Option<Upstream>, String> {
    let connector = match route.upstream.as_ref().and_then(|upstream| upstream.tls_host.as_ref()) {
        Some(host) => Some(tls::connector(&route.tls, host)?),
        None if route.tls == route.tls.for_listening() => None,
        None => {
            let keys = "`upstream-ca`, `upstream-cert`, `upstream-key` and `upstream-name`";
            return Err(format!("{keys} need an upstream that starts with https:// or tls://"));
        }
    };
    Ok(route.upstream.as_ref().map(|upstream| Upstream::new(upstream.address.clone(), connector)))
}

fn bad(route: &RouteSettings, cause: &str) -> Error {
    Error::new(ErrorKind::Usage, format!("route `{}`: {cause}", route.name))
}
