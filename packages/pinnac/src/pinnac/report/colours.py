"""The colours that the charts and the strips share."""

BEATS = {"N": "#0b6e4f", "S": "#1f66c1", "V": "#c81e1e", "F": "#a23b8f", "Q": "#777777"}
EPISODES = {
    "fast-activity": "#e0261c",
    "pause": "#6b4cc4",
    "v-run": "#c81e1e",
    "wide-rhythm": "#d6249f",
    "av-block": "#6b4226",
    "af": "#e59b00",
    "flutter": "#86a800",
    "svt": "#1f66c1",
    "paced": "#00a3a3",
    "bradycardia": "#566173",
    "tachycardia": "#566173",
    "s-run": "#1f66c1",
    "couplet": "#c8551b",
    "bigeminy": "#c8551b",
    "trigeminy": "#c8551b",
    "unusable": "#a9b4c2",
}
