//! The metrics over HTTP.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Result, anyhow};
use forerun_text::say;
use prometheus_client::encoding::prometheus_text::CONTENT_TYPE;
use tiny_http::{Header, Method, Request, Response};

use super::Metrics;
use crate::Run;

/// The longest sleep before checking whether the run is over.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Answers scrapes over HTTP.
pub struct MetricsServer(tiny_http::Server);

impl MetricsServer {
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let server = tiny_http::Server::http(address);
        server
            .map(Self)
            .map_err(|error| anyhow!("cannot listen on {address}: {error}; choose another with --listen"))
    }

    /// Serves until the run is over.
    pub fn serve(&self, metrics: &mut Metrics, run: &mut Run) -> Result<()> {
        say(format_args!("serving http://{}/metrics", self.0.server_addr()));
        while !run.is_over()? {
            if let Some(request) = self.0.recv_timeout(run.patience(POLL_INTERVAL))? {
                answer(request, metrics);
            }
        }
        Ok(())
    }
}

fn answer(request: Request, metrics: &mut Metrics) {
    let (status, body) = match (request.method(), request.url().split('?').next()) {
        (Method::Get | Method::Head, Some("/metrics")) => {
            metrics.text().map_or_else(|error| (500, format!("{error:#}\n")), |text| (200, text))
        }
        (Method::Get | Method::Head, _) => (404, "The metrics are at /metrics.\n".to_owned()),
        _ => (405, "Only GET is answered.\n".to_owned()),
    };
    let content_type = Header::from_bytes("Content-Type", CONTENT_TYPE).expect("the header is ASCII");
    // A client that has gone is no reason to stop.
    let _ = request.respond(Response::from_string(body).with_status_code(status).with_header(content_type));
}
