//! Tests through the public API and the command line, in one binary to keep link time low.

mod adapters;
mod api;
mod cases;
mod check;
mod checkpoint;
mod cli;
mod config;
mod conversions;
mod defaults;
mod diffs;
mod distance;
mod encodings;
mod envelopes;
mod evidence;
#[cfg(unix)]
mod feeds;
mod files;
mod findings;
mod infer;
mod jobs;
mod layers;
mod limits;
mod lost_tags;
#[cfg(target_os = "linux")]
mod manual;
mod map;
mod meaning;
mod migration;
mod properties;
mod rates;
mod readings;
mod refusals;
mod relaxng;
#[cfg(target_os = "linux")]
mod rights;
#[cfg(unix)]
mod serve;
#[cfg(unix)]
mod serve_http;
#[cfg(unix)]
mod serve_proxy;
#[cfg(unix)]
mod serve_tls;
mod stored;
mod streams;
mod support;
mod transducer;
mod transport;
#[cfg(unix)]
mod watch;
#[cfg(unix)]
mod worker;
#[cfg(unix)]
mod worker_limits;
mod xsd;
