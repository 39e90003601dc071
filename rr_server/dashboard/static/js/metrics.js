// The metrics that a rule can watch, with a few words on each. A test holds them to the server's.

export const MEASURES = {
  vqm: "0 is perfect, about 1 the worst",
  mos: "from 1 (bad) to 5 (excellent)",
  excess_vqm: "VQM beyond what the bit rate explains",
  coverage: "the share that was scored, 0 to 1",
  delay_s: "seconds behind the source",
  picture_lost: "the share cropped away, 0 to 1",
  si_loss: "blur's part of VQM",
  hv_loss: "lost edges' part of VQM",
  hv_gain: "blocking's part of VQM",
  ct_ati_gain: "noise's part of VQM",
  chroma_spread: "colour errors' part of VQM",
  chroma_extreme: "local colour errors' part of VQM",
  si_gain: "sharpening's part of VQM",
  audio_offset_ms: "lip-sync; negative if the sound is early",
  audio_loudness_change_db: "negative if fainter than the source",
};

export const CONDITIONS = {
  freeze: "the picture is frozen",
  black: "the picture is black",
  signal_lost: "no video arrives",
  content_mismatch: "another programme is shown",
  overlay: "something covers the picture",
  audio_lost: "the sound is lost",
  audio_missing: "only the source has had sound",
  audio_mismatch: "the sound is not the source's",
  delay_changed: "the delay changes",
  format_changed: "the video's format changes",
  geometry_changed: "the picture moves or is resized",
  data_gap: "measurements are given up",
  probe_overloaded: "the agent is short of CPU",
  agent_silent: "the agent is silent",
  not_measured: "video cannot be scored",
};
