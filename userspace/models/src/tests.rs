//! The papers' worked examples, and what must hold for any input.

use proptest::prelude::*;

use crate::{Context, Decoder, Model, Prediction, Reach, Shape, Symbol, trie::Trie};

const AMPLE: usize = 1 << 20;
const SHAPES: [Shape; 5] = [
    Shape::LastSuccessor,
    Shape::Pcm { order: 3, partition_nodes: 5 },
    Shape::Epcm { order: 6, partition_nodes: 8, jumping: true },
    Shape::EPCM,
    Shape::Graph { lookahead: 3 },
];

fn symbols(text: &str) -> Vec<Symbol> {
    text.bytes().map(Symbol::from).collect()
}

/// Trains on one new stream, with one access per unit of time.
fn feed(model: &mut Model, text: &str) -> Context {
    let mut context = Context::default();
    symbols(text).into_iter().zip(0..).for_each(|(symbol, time)| model.observe(&mut context, symbol, time));
    context
}

fn trained(shape: Shape, streams: &[(&str, usize)]) -> Model {
    let mut model = Model::new(shape, AMPLE);
    for &(text, times) in streams {
        (0..times).for_each(|_| drop(feed(&mut model, text)));
    }
    model
}

fn predict(model: &Model, context: &Context, reach: Reach) -> Vec<Prediction> {
    let mut predictions = Vec::new();
    model.predict(context, &reach, &mut predictions);
    predictions
}

/// What the model expects of a new stream that begins with `text`.
fn after(model: &mut Model, text: &str, reach: Reach) -> (String, Vec<f64>) {
    let context = feed(model, text);
    predict(model, &context, reach).iter().map(|next| (char::from(next.symbol as u8), next.chance)).unzip()
}

fn trie_of(mut trie: Trie, text: &str) -> impl Fn(&str) -> Option<u16> + use<> {
    let mut context = Context::default();
    symbols(text).into_iter().for_each(|symbol| trie.observe(&mut context, symbol));
    move |pattern| trie.count(symbols(pattern)[0], &symbols(pattern)[1..])
}

#[test]
fn last_successor_remembers_only_the_last() {
    let mut model = trained(Shape::LastSuccessor, &[("AB", 5), ("AC", 1)]);
    assert_eq!(after(&mut model, "A", Reach::new(0.5, 9)).0, "C");
}

#[test]
fn the_trie_of_cacbcaabca() {
    let count = trie_of(Trie::new(2, 64, AMPLE), "CACBCAABCA");
    let patterns = "A AA AAB AB ABC AC ACB B BC BCA C CA CAA CAC CB CBC";
    let counts: Vec<_> = patterns.split(' ').filter_map(&count).collect();
    assert_eq!(counts, [4, 1, 1, 1, 1, 1, 1, 2, 2, 2, 4, 3, 1, 1, 1, 1]);
    assert_eq!((count("BA"), count("CACB")), (None, None));

    let predicted = after(&mut Model::new(Shape::PCM, AMPLE), "CACBCAABCA", Reach::new(0.1, 9));
    assert_eq!(predicted, ("CA".into(), vec![0.5, 0.5]));
}

#[test]
fn a_full_partition_halves_its_counts_or_ignores_the_access() {
    let count = trie_of(Trie::new(1, 3, AMPLE), "ABABABABACAD");
    assert_eq!(["AB", "AC", "AD"].map(count), [Some(2), None, Some(1)]);
    let count = trie_of(Trie::new(1, 3, AMPLE), "ABABACACAD");
    assert_eq!(["AB", "AC", "AD"].map(count), [Some(1), Some(1), None]);
}

#[test]
fn an_extended_pattern_grows_by_one_node_each_time() {
    let count = trie_of(Trie::new(45, 64, AMPLE).extended(false), &"ABCDEF".repeat(3));
    assert_eq!(["AB", "ABC", "ABCD", "ABCDE"].map(count), [Some(3), Some(2), Some(1), None]);
}

#[test]
fn inf_predicts_orm_at_34_in_37() {
    // The paper's figure gives the counts and not their history, so the partition is loaded.
    let mut stored = [&[3][..], &1_u64.to_le_bytes(), &u64::from(b'I').to_le_bytes(), &[6]].concat();
    for (index, (symbol, count)) in
        symbols("INFORM").into_iter().zip([39_u16, 38, 37, 35, 34, 34]).enumerate()
    {
        stored.extend(symbol.to_le_bytes());
        stored.extend([count.to_le_bytes(), count.to_le_bytes()].concat());
        stored.push(index.saturating_sub(1) as u8);
    }
    let mut model = Model::load(Shape::EPCM, AMPLE, &mut Decoder(&stored[..])).unwrap();
    let (sequence, chances) = after(&mut model, "INF", Reach::new(0.9, 9));
    assert_eq!(sequence, "ORM");
    assert!((chances[2] - 34.0 / 37.0).abs() < 1e-12, "{chances:?}");
    assert_eq!(after(&mut model, "INF", Reach::new(0.93, 9)).0, "O");
}

#[test]
fn jumping_predicts_past_the_partition() {
    for (jumping, expected) in [(false, "BCD"), (true, "BCDEFGHIJ")] {
        let mut model = trained(Shape::Epcm { order: 3, partition_nodes: 4, jumping }, &[("ABCDEFGHIJ", 5)]);
        assert_eq!(after(&mut model, "A", Reach::new(0.9, 99)).0, expected);
    }
}

#[test]
fn a_jump_keeps_its_context() {
    let shape = Shape::Epcm { order: 3, partition_nodes: 16, jumping: true };
    let mut model = trained(shape, &[("ABCXDE", 5), ("FGHXIJ", 9)]);
    assert_eq!(after(&mut model, "A", Reach::new(0.6, 99)).0, "BCXDE");
}

#[test]
fn steps_seen_once_can_be_refused() {
    let mut model = trained(Shape::EPCM, &[("ABCDE", 2), ("EFG", 1)]);
    assert_eq!(after(&mut model, "A", Reach { min_seen: 2, ..Reach::new(0.5, 99) }).0, "BCDE");
}

#[test]
fn two_branches_that_both_happen_are_both_certain() {
    let mut model = Model::new(Shape::EPCM, AMPLE);
    for _ in 0..3 {
        let mut parent = feed(&mut model, "A");
        model.observe(&mut parent.clone(), b'B'.into(), 1);
        model.observe(&mut parent, b'C'.into(), 1);
    }
    assert_eq!(after(&mut model, "A", Reach::new(0.9, 9)), ("BC".into(), vec![1.0, 1.0]));
}

#[test]
fn the_graph_gives_6_in_14() {
    let mut model = trained(Shape::Graph { lookahead: 1 }, &[("AB", 5), ("ACE", 6), ("AD", 3)]);
    assert_eq!(after(&mut model, "A", Reach::new(0.3, 9)), ("CB".into(), vec![6.0 / 14.0, 5.0 / 14.0]));
}

#[test]
fn a_sequence_is_pipelined_up_to_the_horizon() {
    let mut model = trained(Shape::Graph { lookahead: 4 }, &[("ABCDE", 3)]);
    for (pipeline, expected) in [(0, ""), (3, "BCD"), (9, "BCDE")] {
        assert_eq!(after(&mut model, "A", Reach { pipeline, ..Reach::new(0.5, 9) }).0, expected);
    }
}

#[test]
fn the_triangular_test_refuses_two_sequences_of_one_strength() {
    let mut model = trained(Shape::Graph { lookahead: 4 }, &[("ABC", 3), ("ADE", 3)]);
    assert_eq!(after(&mut model, "A", Reach { pipeline: 4, ..Reach::new(0.5, 9) }).0, "");
}

#[test]
fn a_full_model_forgets_the_oldest() {
    for shape in SHAPES {
        let mut model = Model::new(shape, 20_000);
        feed(&mut model, "AB");
        let mut context = Context::default();
        for symbol in 1000..5000 {
            model.observe(&mut context, symbol, symbol);
            assert!(model.bytes() <= 20_000);
        }
        feed(&mut model, "CD");
        assert_eq!(after(&mut model, "A", Reach::new(0.1, 9)).0, "");
        assert_eq!(after(&mut model, "C", Reach::new(0.1, 9)).0, "D");
    }
}

proptest! {
    #[test]
    fn predictions_are_sound_and_survive_saving(
        accesses in prop::collection::vec((0..3_usize, 0..12_u64), 0..400),
        limit in prop::sample::select(vec![0, 700, AMPLE]),
    ) {
        for shape in SHAPES {
            let mut model = Model::new(shape, limit);
            let mut contexts = [(); 3].map(|()| Context::default());
            for (&(stream, symbol), time) in accesses.iter().zip(0..) {
                model.observe(&mut contexts[stream], symbol, time);
                let predictions = predict(&model, &contexts[stream], Reach::new(0.2, 5));
                prop_assert!(predictions.len() <= 5 && model.bytes() <= limit);
                prop_assert!(predictions.iter().all(|next| (0.2..=1.0).contains(&next.chance)));
                prop_assert!(predictions.is_sorted_by_key(|next| next.distance));
            }
            let (mut saved, mut again) = (Vec::new(), Vec::new());
            model.save(&mut saved).unwrap();
            Model::load(shape, limit, &mut Decoder(&saved[..])).unwrap().save(&mut again).unwrap();
            prop_assert_eq!(saved, again);
        }
    }

    #[test]
    fn a_damaged_model_never_panics(place: prop::sample::Index, byte: u8) {
        for shape in SHAPES {
            let mut saved = Vec::new();
            trained(shape, &[("ABCABDAB", 3)]).save(&mut saved).unwrap();
            *place.get_mut(&mut saved) = byte;
            if let Ok(mut model) = Model::load(shape, AMPLE, &mut Decoder(&saved[..])) {
                prop_assert!(after(&mut model, "ABCAB", Reach::new(0.0, 9)).1.len() <= 9);
            }
        }
    }
}
