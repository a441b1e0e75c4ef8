"""The works that the methods paragraph can cite, by the words that cite them."""

REFERENCES = {
    "Armañac-Julián et al. 2022": (
        "Armañac-Julián P, Kontaxis S, Rapalis A, Marozas V, Laguna P, Bailón R, Gil E, Lázaro J "
        "(2022). Reliability of pulse photoplethysmography sensors: coverage using different "
        "setups and body locations. Front Electron 3:906324."
    ),
    "Elgendi et al. 2013": (
        "Elgendi M, Norton I, Brearley M, Abbott D, Schuurmans D (2013). Systolic peak detection "
        "in acceleration photoplethysmograms measured from emergency responders in tropical "
        "conditions. PLoS ONE 8:e76585."
    ),
    "Lázaro et al. 2014": (
        "Lázaro J, Gil E, Vergara JM, Laguna P (2014). Pulse rate variability analysis for "
        "discrimination of sleep-apnea-related decreases in the amplitude fluctuations of pulse "
        "photoplethysmographic signal in children. IEEE J Biomed Health Inform 18:240-246."
    ),
    "Lin et al. 2018": (
        "Lin WY, Verma V, Lee MY, Lai CS (2018). Activity monitoring with a wrist-worn, "
        "accelerometer-based device. Micromachines 9:450."
    ),
    "Mateo and Laguna 2003": (
        "Mateo J, Laguna P (2003). Analysis of heart rate variability in the presence of ectopic "
        "beats using the heart timing signal. IEEE Trans Biomed Eng 50:334-343."
    ),
    "Moscato et al. 2022": (
        "Moscato S, Lo Giudice S, Massaro G, Chiari L (2022). Wrist photoplethysmography signal "
        "quality assessment for reliable heart rate estimate and morphological analysis. "
        "Sensors 22:5831."
    ),
    "Petrėnas et al. 2015": (
        "Petrėnas A, Marozas V, Sörnmo L (2015). Low-complexity detection of atrial fibrillation "
        "in continuous long-term monitoring. Comput Biol Med 65:184-191."
    ),
    "Reali et al. 2022": (
        "Reali P, Lolatto R, Coelli S, Tartaglia G, Bianchi AM (2022). Information retrieval from "
        "photoplethysmographic sensors: a comprehensive comparison of practical interpolation and "
        "breath-extraction techniques at different sampling rates. Sensors 22:1428."
    ),
    "Rinkevičius et al. 2023": (
        "Rinkevičius M, Charlton PH, Bailón R, Marozas V (2023). Influence of photoplethysmogram "
        "signal quality on pulse arrival time during polysomnography. Sensors 23:2220."
    ),
    "Shin et al. 2009": (
        "Shin HS, Lee C, Lee M (2009). Adaptive threshold method for the peak detection of "
        "photoplethysmographic waveform. Comput Biol Med 39:1145-1152."
    ),
}
