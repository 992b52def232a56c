//! From timed requests to the figures of a device.

use std::iter::successors;

use super::{DeviceCost, Limit, Request};
use crate::DeviceId;

const SECOND_NS: f64 = 1e9;
/// The figures that are tried, from the best, and the step between neighbours.
const BANDWIDTHS: (f64, f64) = (100e9, 1e6);
const QUEUED_NS: (f64, f64) = (100.0, 50e6);
const STEP: f64 = 1.07;
/// A figure is ruled out if it adds so many mean errors to their sum: it is then some fifty times less likely.
const SIGNIFICANT_ERRORS: f64 = 4.0;
/// No device fits the model exactly, so a limit on requests must also explain this share of the error.
const QUEUED_SHARE: f64 = 0.1;
/// A request that takes a rotating disk less came from its cache.
const SHORTEST_SEEK_NS: f64 = 1.5e6;
/// About two tracks, in pages. Nearer requests wait for the platter, and not for the arm.
const NEAR_PAGES: u64 = 512;
/// Less than this may have come from a rotating disk's cache.
const STREAM_BYTES: f64 = (4 << 20) as f64;

pub(super) fn cost(device: DeviceId, requests: &[Request], claims_to_rotate: bool) -> Option<DeviceCost> {
    let mut timed: Vec<_> = requests.iter().filter_map(|request| Some((request.done_ns?, request))).collect();
    timed.sort_by_key(|&(done_ns, _)| done_ns);
    let timed_requests = timed.len() as u64;
    let mean_bytes =
        timed.iter().map(|(_, request)| request.bytes()).sum::<u64>().checked_div(timed_requests)?;
    let rotating = claims_to_rotate.then(|| rotating(&timed)).flatten();
    let (latency_ns, queued_ns, bytes_per_second) = rotating.unwrap_or_else(|| parallel(requests));
    let is_rotational = rotating.is_some();
    Some(DeviceCost {
        device,
        timed_requests,
        mean_bytes,
        is_rotational,
        latency_ns,
        queued_ns,
        bytes_per_second,
    })
}

type Figures = (Option<u64>, Limit, Limit);

/// One arm serves one request at a time, so each costs the time since the one before it ended. `None` if most seeks
/// are too quick for that.
fn rotating(timed: &[(u64, &Request)]) -> Option<Figures> {
    // Each is bytes and nanoseconds: first of requests that found the disk idle, then of those that had to queue.
    let (mut streams, mut seeks) = ([(0.0, 0.0); 2], [Vec::new(), Vec::new()]);
    let mut before: Option<(u64, &Request)> = None;
    for &(done_ns, request) in timed {
        let last = before.replace((done_ns, request));
        let free_ns = last.map_or(0, |(done_ns, _)| done_ns);
        let (queue, bytes) = (usize::from(request.made_ns < free_ns), request.bytes() as f64);
        let last = last.filter(|(_, last)| last.file == request.file);
        match last.map(|(_, last)| last.pages.end.abs_diff(request.pages.start)) {
            Some(0) => {
                streams[queue] = (streams[queue].0 + bytes, streams[queue].1 + (done_ns - free_ns) as f64)
            }
            Some(..NEAR_PAGES) => {}
            _ => seeks[queue].push((bytes, (done_ns - free_ns.max(request.made_ns)) as f64)),
        }
    }
    let is_slow = |&(_, time_ns): &(f64, f64)| time_ns >= SHORTEST_SEEK_NS;
    // Small files lie together, so even a hard disk finds most of them in its cache.
    if seeks[0].iter().filter(|seek| is_slow(seek)).count() * 20 < seeks[0].len() {
        return None;
    }
    let rate = |(bytes, time_ns): (f64, f64)| (bytes * SECOND_NS / f64::max(time_ns, 1.0)) as u64;
    let (bandwidth, byte_ns) = match streams {
        [_, queued @ (STREAM_BYTES.., _)] => (Limit::Measured(rate(queued)), queued.1 / queued.0),
        [idle @ (STREAM_BYTES.., _), _] => (Limit::Bound(rate(idle)), 0.0),
        _ => (Limit::Bound(0), 0.0),
    };
    let [lone, queued] = seeks.map(|seeks| {
        let times: Vec<_> =
            seeks.into_iter().filter(is_slow).map(|(bytes, ns)| ns - bytes * byte_ns).collect();
        (!times.is_empty()).then(|| (times.iter().sum::<f64>() / times.len() as f64) as u64)
    });
    Some((lone.or(queued), queued.map_or(Limit::Bound(lone.unwrap_or(u64::MAX)), Limit::Measured), bandwidth))
}

/// Requests start no closer than the queued cost, cross one link in turn, and end a latency later. The figures are
/// those that best explain the ends that were seen.
fn parallel(requests: &[Request]) -> Figures {
    let mut requests: Vec<_> = requests.iter().collect();
    requests.sort_by_key(|request| request.made_ns);
    let requests = &requests;
    let (mut bandwidth, mut queued_ns) = (BANDWIDTHS.0, QUEUED_NS.0);
    let mut limits = (Limit::Bound(0), Limit::Bound(u64::MAX));
    let mut delays = Vec::new();
    for _ in 0..2 {
        let tried =
            successors(Some(BANDWIDTHS.0), |rate| Some(rate / STEP).filter(|&rate| rate > BANDWIDTHS.1));
        (bandwidth, limits.0) = search(tried, 0.0, |rate| explain(requests, rate, queued_ns, &mut delays));
        let tried = successors(Some(QUEUED_NS.0), |ns| Some(ns * STEP).filter(|&ns| ns < QUEUED_NS.1));
        (queued_ns, limits.1) =
            search(tried, QUEUED_SHARE, |ns| explain(requests, bandwidth, ns, &mut delays));
    }
    (Some(explain(requests, bandwidth, queued_ns, &mut delays).latency_ns as u64), limits.1, limits.0)
}

struct Explanation {
    latency_ns: f64,
    /// The sum of the distances between the ends that it gives and those that were seen, and their number.
    error_ns: f64,
    timed: f64,
}

/// Absolute errors and the median keep a few readers that woke late from moving the result.
fn explain(requests: &[&Request], bandwidth: f64, queued_ns: f64, delays: &mut Vec<f64>) -> Explanation {
    let (mut next_start, mut link_free, byte_ns) = (0.0, 0.0, SECOND_NS / bandwidth);
    delays.clear();
    for request in requests {
        let start = f64::max(request.made_ns as f64, next_start);
        next_start = start + queued_ns;
        link_free = start.max(link_free) + request.bytes() as f64 * byte_ns;
        delays.extend(request.done_ns.map(|done_ns| done_ns as f64 - link_free));
    }
    let middle = delays.len() / 2;
    let latency_ns = delays.select_nth_unstable_by(middle, f64::total_cmp).1.max(0.0);
    let error_ns = delays.iter().map(|delay| (delay - latency_ns).abs()).sum();
    Explanation { latency_ns, error_ns, timed: delays.len() as f64 }
}

/// The first of `tried` stands for no limit. It is kept unless another figure explains the requests clearly better,
/// and by `share` of the error.
fn search(
    tried: impl Iterator<Item = f64>,
    share: f64,
    mut explain: impl FnMut(f64) -> Explanation,
) -> (f64, Limit) {
    let (mut errors, mut best, mut margin) = (Vec::new(), (0.0, f64::INFINITY), 0.0);
    for figure in tried {
        let Explanation { error_ns, timed, .. } = explain(figure);
        if error_ns < best.1 {
            // A clock is not exact to the microsecond.
            margin = SIGNIFICANT_ERRORS * (error_ns / timed).max(1000.0) + share * error_ns;
            best = (figure, error_ns);
        } else if error_ns > 100.0 * (best.1 + margin) {
            break;
        }
        errors.push((figure, error_ns));
    }
    let (unlimited, error_ns) = errors[0];
    if error_ns > best.1 + margin {
        return (best.0, Limit::Measured(best.0 as u64));
    }
    let worst = errors.iter().take_while(|(_, error_ns)| *error_ns <= best.1 + margin).last();
    (unlimited, Limit::Bound(worst.map_or(unlimited, |(figure, _)| *figure) as u64))
}
