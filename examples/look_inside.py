"""Stop a run on a Thursday morning, and see where everyone is."""

import abm

model = abm.Model(abm.Study.example("hamburg"))
model.run(days=14, hours=10)

people = model.people.frame()
print(f"{model.now:%A %H:%M}", people["place"].value_counts(), sep="\n")

patient = model.people[people.query("stage == 'symptomatic'").index[0]]
print(patient, "lives with", patient.housemates)
