//! Online policies, for a program that makes one reference at a time.

mod buffers;
mod demand;
mod lookahead;
mod predictor;
mod recency_log;

use forerun_traces::{File, Kind, Request};
pub(crate) use lookahead::Lookahead;

use self::{
    buffers::{Buffers, Partition},
    demand::Demand,
    predictor::Predictor,
};
use crate::{
    Policy,
    disk::Speed,
    lru::Key,
    outcome::Tally,
    pace::Pacer,
    simulator::{Machine, Simulator},
};

pub(crate) fn simulator(policy: Policy, machine: Machine) -> Box<dyn Simulator> {
    let (prefetcher, partition) = match (policy, machine.speed) {
        (Policy::LruDemand, Speed::PerBlock(time)) => return Box::new(Demand::new(machine, time)),
        (Policy::LruDemand, Speed::Model { .. }) => (Prefetcher::None, Partition::Shared),
        (Policy::LruObl, _) => (Prefetcher::Lookahead(Lookahead::new(machine.block_size)), Partition::Shared),
        _ => {
            let (predictor, partition) = Predictor::new(policy, machine);
            (Prefetcher::Predictor(Box::new(predictor)), partition)
        }
    };
    Box::new(Online {
        buffers: Buffers::new(machine, partition),
        pacer: Pacer::new(machine.pace),
        prefetcher,
    })
}

enum Prefetcher {
    None,
    Lookahead(Lookahead),
    Predictor(Box<Predictor>),
}

struct Online {
    buffers: Buffers,
    pacer: Pacer,
    prefetcher: Prefetcher,
}

impl Simulator for Online {
    fn feed(&mut self, requests: &[Request], files: &[File]) {
        let buffers = &mut self.buffers;
        for request in requests {
            buffers.layout.note(request, files);
            buffers.now += self.pacer.before(request);
            if let (Kind::Open, Prefetcher::Predictor(predictor)) = (request.kind, &mut self.prefetcher) {
                predictor.open(request, buffers);
            }
            for (block, rest) in request.references().zip((1..=u64::from(request.blocks)).rev()) {
                let key = Key { file: request.file, block };
                let found = buffers.serve(key, rest);
                match &mut self.prefetcher {
                    Prefetcher::None => {}
                    Prefetcher::Lookahead(lookahead) => {
                        lookahead
                            .after(key, files)
                            .into_iter()
                            .for_each(|ahead| buffers.prefetch(ahead, 1, u64::MAX));
                    }
                    Prefetcher::Predictor(predictor) => {
                        predictor.served(found);
                        if rest == 1 {
                            predictor.requested(request, buffers);
                        }
                    }
                }
                buffers.compute();
            }
        }
    }

    fn finish(&mut self, _: &[File]) -> Tally {
        let forecasts = match &self.prefetcher {
            Prefetcher::Predictor(predictor) => Some(predictor.forecasts(&self.buffers)),
            _ => None,
        };
        Tally { forecasts, ..self.buffers.tally() }
    }
}
