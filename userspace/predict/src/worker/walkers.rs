//! Tells the walkers of one job apart.
//!
//! A walker is not always a thread. `find -exec` starts a process for each file, a pool of threads shares one
//! list, and rsync lists folders far ahead of the files that it reads.

use crate::walk::{Ahead, Atlas, Course, Node};

/// git's `status` has up to 20 threads.
const MOST_WALKERS: usize = 32;
/// A thread that has made this many visits in a row was the whole walker, which ends with it.
const OWN_RUN: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Thread {
    pub pid: u32,
    pub tid: u32,
}

pub struct Walker {
    pub course: Course,
    pub visits_folders: bool,
    /// The most pages that it has read from the start of a file.
    pub longest_head: u32,
    /// That of the latest visit, unless it has ended, and how many visits in a row were its own.
    thread: Option<Thread>,
    run: u32,
}

impl Walker {
    pub fn is_ahead_of_files(&self) -> bool {
        !self.visits_folders && self.course.plan().next().is_some()
    }
}

/// The one that was active last comes first.
#[derive(Default)]
pub struct Walkers(Vec<Walker>);

impl Walkers {
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Walker> {
        self.0.iter_mut()
    }

    /// Adds the visit to the course of the walker that made it, and returns that course.
    pub fn visit(&mut self, atlas: &Atlas, thread: Thread, node: Node, ahead: &mut Ahead) -> &Course {
        let visits_folders = atlas[node].is_folder;
        let find = |is_it: &dyn Fn(&Walker) -> bool| {
            self.0.iter().position(|walker| walker.visits_folders == visits_folders && is_it(walker))
        };
        let is_beside = |last: &Node| atlas[*last].parent == atlas[node].parent;
        let index = find(&|walker| walker.course.expects(node))
            .or_else(|| find(&|walker| walker.thread == Some(thread)))
            .or_else(|| find(&|walker| walker.course.trail().last().is_some_and(is_beside)))
            .or_else(|| find(&|walker| walker.thread.is_none()));
        match index {
            Some(index) => self.0[..=index].rotate_right(1),
            None => {
                self.0.truncate(MOST_WALKERS - 1);
                let course = Course::default();
                self.0.insert(0, Walker { course, visits_folders, longest_head: 0, thread: None, run: 0 });
            }
        }
        let walker = &mut self.0[0];
        walker.run = if walker.thread.replace(thread) == Some(thread) { walker.run + 1 } else { 1 };
        walker.course.visit(atlas, node, ahead);
        &walker.course
    }

    /// A process has ended. Returns what was planned for the walkers that ended with it.
    pub fn exit(&mut self, pid: u32) -> Vec<Node> {
        let ends = |walker: &mut Walker| {
            walker.thread.take_if(|thread| thread.pid == pid).is_some() && walker.run >= OWN_RUN
        };
        self.0.extract_if(.., ends).flat_map(|walker| Vec::from_iter(walker.course.plan())).collect()
    }
}
