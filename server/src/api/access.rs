//! Who may ask what.
//!
//! Without users, the server trusts whoever reaches it on loopback. A web page in a local browser
//! reaches loopback too, so requests that name another site are refused. With users, the API needs a
//! token, or the cookie that a browser got for one.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{ConnectInfo, Request, State};
use axum::http::header::{AUTHORIZATION, COOKIE, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::middleware::Next;
use axum::response::Response;

use super::App;
use super::problem::Problem;
use crate::store::{Credential, JobRow, User, Users};

/// Whoever sent a request. On a server without users that is nobody, who may do everything.
#[derive(Clone, Default)]
pub struct Caller {
    pub user: Option<User>,
    pub credential: Option<Credential>,
}

impl Caller {
    pub fn name(&self) -> Option<String> {
        self.user.as_ref().map(|user| user.name.clone())
    }

    pub fn may_change(&self, job: &JobRow) -> Result<(), Problem> {
        if self.user.as_ref().is_none_or(|user| user.is_admin || job.owner.as_ref() == Some(&user.name)) {
            return Ok(());
        }
        let who = job.owner.as_ref().map_or(String::new(), |owner| format!("its owner, {owner}, or "));
        Err(Problem::new(StatusCode::FORBIDDEN, format!("Only {who}an admin can change this job.")))
    }

    /// For a request that lasts: whether it would still be let in.
    pub async fn is_still_welcome(&self, users: &Users) -> sqlx::Result<bool> {
        match self.credential.as_ref().filter(|_| self.user.is_some()) {
            Some(credential) => Ok(users.identify(credential).await?.is_some()),
            None => Ok(!users.are_in_force().await?),
        }
    }
}

pub fn needs_token(path: &str) -> bool {
    path.starts_with("/api/") || path == "/metrics"
}

pub async fn admit(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let (headers, users) = (request.headers(), &app.store.users);
    let host = header(headers, HOST).or(request.uri().authority().map(Authority::as_str));
    if header(headers, ORIGIN).is_some_and(|origin| origin.split_once("://").is_none_or(|(_, site)| Some(site) != host))
    {
        let detail = "This server does not take requests from other sites' pages. A proxy before it has to pass on the Host header.";
        return Err(Problem::new(StatusCode::FORBIDDEN, detail));
    }
    let (credential, is_guarded) = (credential(headers), needs_token(request.uri().path()));
    let user = match credential.as_ref().filter(|_| is_guarded) {
        Some(credential) => users.identify(credential).await?,
        None => None,
    };
    let needs_user = user.is_none() && (!app.is_on_loopback || users.are_in_force().await?);
    if user.is_none() && !needs_user && host.is_some_and(|host| !is_loopback(host)) {
        let detail = "This server has no users, so it answers only to localhost and loopback addresses.";
        return Err(Problem::new(StatusCode::FORBIDDEN, detail));
    }
    if is_guarded {
        app.throttle.count(user.as_ref().map_or_else(|| format!("at {}", peer.ip()), |user| user.name.clone()))?;
        if needs_user {
            let detail = match credential {
                Some(Credential::Token(_)) => "This token is not valid. It may have been replaced.",
                _ => "This server needs a token, sent as `Authorization: Bearer TOKEN`.",
            };
            return Err(Problem::new(StatusCode::UNAUTHORIZED, detail));
        }
        request.extensions_mut().insert(Caller { user, credential });
    }
    Ok(next.run(request).await)
}

pub fn header(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Browsers send a cookie to every port of a host, so each server's has its own name.
pub fn cookie_name(headers: &HeaderMap) -> String {
    let port = header(headers, HOST).and_then(|host| host.parse::<Authority>().ok()?.port_u16());
    format!("residua_session{}", port.map_or(String::new(), |port| format!("_{port}")))
}

fn credential(headers: &HeaderMap) -> Option<Credential> {
    let authorization = header(headers, AUTHORIZATION).and_then(|value| value.split_once(' '));
    if let Some((_, token)) = authorization.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        return Some(Credential::token(token.trim()));
    }
    // Other programs on the same host may have set cookies that are not ASCII.
    let cookies = headers.get_all(COOKIE).iter().flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    let start = cookie_name(headers) + "=";
    cookies
        .filter_map(|cookie| str::from_utf8(cookie).ok()?.trim().strip_prefix(&start))
        .map(Credential::session)
        .next()
}

pub fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}
