//! `forerun metrics`.

use std::{
    io::{self, Write},
    net::{Ipv4Addr, SocketAddr, ToSocketAddrs},
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, Result};
use forerun_control::Status;
use forerun_text::{parse_duration, parse_size};
use forerun_tracer::{Detail, Exposition, Metrics, MetricsServer, Run};

/// Print or serve the counters of the module, arrays, predictor and probes as Prometheus text
///
/// The probes count only while this command runs, so use --listen to monitor a machine. They need root;
/// without it, the other counters are still exported.
#[derive(clap::Args)]
pub struct Args {
    /// Serve /metrics until stopped. A bare port is on loopback; there is no authentication
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "127.0.0.1:9466", value_parser = parse_address)]
    listen: Option<SocketAddr>,

    /// Without --listen, how long the probes count before the figures are printed
    #[arg(long, value_name = "TIME", value_parser = parse_duration, default_value = "1s", conflicts_with = "listen")]
    duration: Duration,

    /// Do not load the probes
    #[arg(long)]
    no_probes: bool,

    /// Do not hook cached reads, to avoid their overhead; hits, used and wasted pages and their times are
    /// omitted
    #[arg(long, conflicts_with = "no_probes")]
    light: bool,

    /// How much page cache to track; tracking takes 0.6% of that in kernel memory [default: all, up to 64G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, conflicts_with = "no_probes")]
    track: Option<u64>,
}

fn parse_address(text: &str) -> Result<SocketAddr> {
    match text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => {
            text.to_socket_addrs().ok().and_then(|mut found| found.next()).context("give PORT or HOST:PORT")
        }
    }
}

/// The counters of the module, its arrays and the predictor.
fn add_status(page: &mut Exposition) -> Result<()> {
    for metric in Status::read()?.metrics() {
        for sample in metric.samples {
            page.add(&metric.name, metric.help, metric.is_gauge, sample.labels, sample.value);
        }
    }
    Ok(())
}

pub fn run(args: Args) -> Result<ExitCode> {
    let server = args.listen.map(MetricsServer::bind).transpose()?;
    let detail = if args.light { Detail::Light } else { Detail::Full };
    let metrics = if args.no_probes { Metrics::default() } else { Metrics::with_detail(args.track, detail) };
    let mut metrics = metrics.including(add_status);
    if let Some(server) = server {
        server.serve(&mut metrics, &mut Run::start(&[])?)?;
    } else {
        if metrics.has_probes() {
            std::thread::sleep(args.duration);
        }
        io::stdout().write_all(metrics.text()?.as_bytes())?;
    }
    Ok(ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_port_is_on_loopback() {
        for text in ["9000", ":9000", "127.0.0.1:9000"] {
            assert_eq!(parse_address(text).unwrap().to_string(), "127.0.0.1:9000");
        }
        assert!(parse_address("99999").is_err());
    }
}
