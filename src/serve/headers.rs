//! What HTTP asks of whoever forwards a message or changes its content.

use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::http::uri::Authority;
use hyper::{Method, Request, Version};

use super::failure::{Failure, Reason};
use crate::xml::charset::Charset;

pub(super) const EDITS: HeaderName = HeaderName::from_static("xmlrepair-edits");
pub(super) const GRADES: HeaderName = HeaderName::from_static("xmlrepair-grades");

const HOP_BY_HOP: &str =
    "connection keep-alive proxy-connection proxy-authenticate proxy-authorization te transfer-encoding upgrade";

/// These describe the bytes as they were before the repair.
const STALE: &str = "content-length content-encoding content-md5 digest content-digest repr-digest";

/// These hold for no body that has been through the repair, changed or not.
const NEVER_KEPT: &str = "accept-ranges trailer xmlrepair-edits xmlrepair-grades";

/// The members of a list, in lower case.
fn members(headers: &HeaderMap, name: HeaderName) -> Vec<String> {
    let lines = || headers.get_all(&name).iter().filter_map(|value| value.to_str().ok());
    let all: Vec<&str> = lines().flat_map(|line| line.split(',')).map(str::trim).collect();
    all.into_iter().filter(|member| !member.is_empty()).map(str::to_ascii_lowercase).collect()
}

pub(super) fn accepts_trailers(headers: &HeaderMap) -> bool {
    members(headers, header::TE).iter().any(|member| member == "trailers")
}

/// Refuses what RFC 9112 tells a server to refuse and hyper lets through.
pub(super) fn check_request<B>(request: &Request<B>) -> Result<(), Failure> {
    let is_host = |host: &Authority| {
        let port = host.as_str().strip_prefix(host.host());
        !host.as_str().contains('@') && port.is_some_and(|port| port.bytes().skip(1).all(|byte| byte.is_ascii_digit()))
    };
    let is_valid = |value: &HeaderValue| {
        value.is_empty() || Authority::try_from(value.as_bytes()).is_ok_and(|host| is_host(&host))
    };
    let mut hosts = request.headers().get_all(header::HOST).iter();
    let fault = match (hosts.next(), hosts.next()) {
        (None, _) if request.version() != Version::HTTP_10 => "the request has no Host header",
        (_, Some(_)) => "the request has more than one Host header",
        (Some(host), _) if !is_valid(host) => "the Host header is not a host and a port",
        _ if !request.uri().authority().is_none_or(is_host) => "the request's target does not name a host and a port",
        _ if request.method() == Method::CONNECT => {
            return Err(Failure::new(Reason::NotImplemented, "this server opens no tunnels"));
        }
        _ => return check_transfer_coding(request.headers()),
    };
    Err(Failure::new(Reason::Peer, fault))
}

/// hyper undoes only one `chunked`, so any other coding would be taken for the content (RFC 9112, 6.1).
pub(super) fn check_transfer_coding(headers: &HeaderMap) -> Result<(), Failure> {
    let lines = headers.get_all(header::TRANSFER_ENCODING);
    let is_readable = lines.iter().all(|line| line.to_str().is_ok());
    if lines.iter().next().is_none() || (is_readable && members(headers, header::TRANSFER_ENCODING) == ["chunked"]) {
        return Ok(());
    }
    Err(Failure::new(Reason::NotImplemented, "the only transfer coding that can be read is chunked"))
}

pub(super) fn strip_hop_by_hop(headers: &mut HeaderMap) {
    if headers.contains_key(header::TRANSFER_ENCODING) {
        headers.remove(header::CONTENT_LENGTH);
    }
    for name in members(headers, header::CONNECTION).iter().map(String::as_str).chain(HOP_BY_HOP.split(' ')) {
        headers.remove(name);
    }
}

/// The media type and its parameters, split at the semicolons outside quotes.
fn content_type(headers: &HeaderMap) -> Vec<String> {
    let bytes: &[u8] = headers.get(header::CONTENT_TYPE).map_or(&[], HeaderValue::as_bytes);
    let (mut quoted, mut escaped) = (false, false);
    let is_separator = |byte: &u8| -> bool {
        quoted ^= *byte == b'"' && !escaped;
        escaped = quoted && *byte == b'\\' && !escaped;
        *byte == b';' && !quoted
    };
    bytes.split(is_separator).map(|part| String::from_utf8_lossy(part).trim().to_owned()).collect()
}

fn charset(parameter: &str) -> Option<&str> {
    let (name, value) = parameter.split_once('=')?;
    name.trim().eq_ignore_ascii_case("charset").then(|| value.trim().trim_matches('"'))
}

fn media_type(headers: &HeaderMap) -> String {
    content_type(headers).first().map(|media| media.to_ascii_lowercase()).unwrap_or_default()
}

fn is_xml(media: &str) -> bool {
    media == "application/xml" || media == "text/xml" || media.ends_with("+xml")
}

fn may_transform(headers: &HeaderMap) -> bool {
    !members(headers, header::CACHE_CONTROL).iter().any(|member| member == "no-transform")
}

/// Whether the content is a whole XML document that an intermediary may change.
pub(super) fn is_repairable(headers: &HeaderMap) -> bool {
    is_xml(&media_type(headers)) && !headers.contains_key(header::CONTENT_RANGE) && may_transform(headers)
}

/// For a 206 or a 304, which need not name the type of the whole.
pub(super) fn may_be_part_of_repairable(headers: &HeaderMap) -> bool {
    let media = media_type(headers);
    (is_xml(&media) || media.is_empty() || media == "multipart/byteranges") && may_transform(headers)
}

pub(super) fn strip_range(headers: &mut HeaderMap) {
    headers.remove(header::RANGE);
    headers.remove(header::IF_RANGE);
}

/// The charset that the message names. Fails if the core could not read the content; gzip it recognises by itself.
pub(super) fn encoding(headers: &HeaderMap) -> Result<Option<String>, Failure> {
    let mut codings = members(headers, header::CONTENT_ENCODING);
    codings.retain(|coding| coding != "identity");
    if codings.len() > 1 || codings.iter().any(|coding| coding != "gzip" && coding != "x-gzip") {
        return Err(Failure::new(Reason::Unsupported, "the only content coding that can be read is gzip"));
    }
    match content_type(headers).iter().find_map(|parameter| charset(parameter)) {
        Some(label) if Charset::from_label(label).is_none() => {
            Err(Failure::new(Reason::Unsupported, "the charset is not known"))
        }
        label => Ok(label.map(str::to_ascii_lowercase)),
    }
}

fn remove(headers: &mut HeaderMap, names: &str) {
    for name in names.split(' ') {
        headers.remove(name);
    }
}

fn weaken_tag(headers: &mut HeaderMap) {
    let strong = headers.get(header::ETAG).map(HeaderValue::as_bytes).filter(|tag| !tag.starts_with(b"W/"));
    if let Some(Ok(weak)) = strong.map(|tag| HeaderValue::from_bytes(&[b"W/", tag].concat())) {
        headers.insert(header::ETAG, weak);
    }
}

/// The entity tags of the copies that a client says it has.
pub(super) fn known_tags(headers: &HeaderMap) -> Vec<HeaderValue> {
    let tags =
        headers.get_all(header::IF_NONE_MATCH).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
    tags.filter_map(|tag| HeaderValue::from_bytes(tag.trim_ascii()).ok()).collect()
}

/// A cache copies the headers of a 304 onto what it has stored, which may be a repaired document.
pub(super) fn describe_not_modified(headers: &mut HeaderMap, known_tags: &[HeaderValue]) {
    if may_be_part_of_repairable(headers) {
        remove(headers, STALE);
        remove(headers, "accept-ranges content-type");
        if headers.get(header::ETAG).is_some_and(|tag| !known_tags.contains(tag)) {
            weaken_tag(headers);
        }
    }
}

/// For content that came out of the repair as it went in.
pub(super) fn describe_unchanged(headers: &mut HeaderMap) {
    remove(headers, NEVER_KEPT);
}

/// Makes the headers describe repaired content, which is UTF-8 and not compressed.
pub(super) fn describe_repaired(headers: &mut HeaderMap) {
    describe_rewritten(headers);
    headers.remove(header::ETAG);
}

/// The same for content in which no edit is known. A weak `ETag` claims the same meaning, but not the same bytes
/// (RFC 9110, 8.8.1).
pub(super) fn describe_rewritten(headers: &mut HeaderMap) {
    remove(headers, STALE);
    remove(headers, NEVER_KEPT);
    weaken_tag(headers);
    let mut parts = content_type(headers);
    parts.retain(|part| !part.is_empty() && charset(part).is_none());
    parts.push("charset=utf-8".to_owned());
    if let Ok(value) = HeaderValue::try_from(parts.join("; ")) {
        headers.insert(header::CONTENT_TYPE, value);
    }
}

/// Keeps the upstream from choosing a coding that could not be repaired.
pub(super) fn narrow_accepted_codings(headers: &mut HeaderMap) {
    let mut codings = members(headers, header::ACCEPT_ENCODING);
    codings.retain(|coding| coding.split(';').next().is_some_and(|name| name.trim() == "gzip"));
    let value = codings.pop().and_then(|coding| coding.try_into().ok());
    headers.insert(header::ACCEPT_ENCODING, value.unwrap_or(HeaderValue::from_static("identity")));
}
