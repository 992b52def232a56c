//! `forerun metrics` against Debian's promtool and Prometheus, on the guest's loopback.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
    os::unix::process::CommandExt,
    process::{Command, Stdio},
    thread::sleep,
    time::Duration,
};

use anyhow::{Context, Result};
use forerun_guest::{GIB, disks, run, sh, test};
use serde_json::Value;

use crate::{files::*, support::*};

const CONFIGURATION: &str = "
scrape_configs:
  - job_name: forerun
    scrape_interval: 3s
    static_configs: [{targets: ['127.0.0.1:9466']}]
";

/// The status line and the body.
fn get(port: u16, path: &str) -> Result<(String, String)> {
    let (mut stream, mut reply) = (TcpStream::connect(("127.0.0.1", port))?, String::new());
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n")?;
    stream.read_to_string(&mut reply)?;
    let (head, body) = reply.split_once("\r\n\r\n").context("no body")?;
    Ok((head.lines().next().unwrap_or_default().to_owned(), body.to_owned()))
}

fn inserted_pages(page: &str) -> Result<u64> {
    let series = "forerun_cache_inserted_pages_total{device=\"nvme0\"} ";
    Ok(page.lines().find_map(|line| line.strip_prefix(series)).context("no such series")?.parse()?)
}

fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> Result<T> {
    (0..600)
        .find_map(|_| attempt().or_else(|| (sleep(Duration::from_millis(500)), None).1))
        .context("it never happened")
}

#[test]
fn promtool_accepts_it_and_prometheus_scrapes_it() {
    test(guest(4).in_memory(["promtool", "prometheus"]).memory(GIB), || {
        let file = cold_file(mount_first_disk()?.join("data"), 211)?;
        let unprivileged = run(forerun("metrics").uid(65534))?;
        assert!(
            unprivileged.contains("\nforerun_probe_attached 0\n") && !unprivileged.contains("forerun_cache_")
        );
        assert!(run(&mut forerun("metrics --duration 10ms"))?.contains("\nforerun_probe_attached 1\n"));

        let members: Vec<_> = disks()[1..].iter().map(|disk| disk.display().to_string()).collect();
        sh(format!(
            "mdadm --create /dev/md0 --run --assume-clean --level=5 --raid-devices=3 {}",
            members.join(" ")
        ))?;
        sh("forerun load; forerun raid attach /dev/md0")?;
        let mut server = forerun("metrics --listen").spawn()?;
        eventually(|| get(9466, "/metrics").ok())?;
        assert!(
            fs::read_to_string("/proc/net/tcp")?.contains(" 0100007F:24FA 00000000:0000 0A"),
            "on loopback only"
        );
        assert!(get(9466, "/other")?.0.contains("404"));
        read_pages(&file, 211)?;
        evict_fully(&file)?;

        let (_, page) = get(9466, "/metrics")?;
        for expected in
            ["\nforerun_module_loaded 1\n", "{array=\"md0\"}", "\nforerun_cache_lifetime_seconds_count 211\n"]
        {
            assert!(page.contains(expected), "no {expected:?} in {page}");
        }
        let before = inserted_pages(&page)?;
        fs::write("/run/page", page)?;
        sh("promtool check metrics < /run/page")?;

        fs::write("/run/prometheus.yml", CONFIGURATION)?;
        let flags = "--config.file=/run/prometheus.yml --storage.tsdb.path=/run/tsdb --web.listen-address=127.0.0.1:9090";
        let mut prometheus =
            Command::new("prometheus").args(flags.split(' ')).stderr(Stdio::null()).spawn()?;
        let scraped = eventually(|| {
            let (_, body) =
                get(9090, "/api/v1/query?query=forerun_cache_inserted_pages_total%7Bdevice=%22nvme0%22%7D")
                    .ok()?;
            serde_json::from_str::<Value>(&body).ok()?.pointer("/data/result/0/value/1").cloned()
        })?;
        // The device's count includes ext4's own blocks, which its journal adds at times of its choosing.
        let scraped: u64 = scraped.as_str().context("a value is a string")?.parse()?;
        let after = inserted_pages(&get(9466, "/metrics")?.1)?;
        assert!(211 <= before && (before..=after).contains(&scraped), "{before}, {scraped}, {after}");
        for child in [&mut prometheus, &mut server] {
            child.kill()?;
            child.wait()?;
        }
        Ok(())
    });
}
