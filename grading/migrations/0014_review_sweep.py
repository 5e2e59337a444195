from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("grading", "0013_bms_readings")]

    operations = [
        migrations.CreateModel(
            name="ReviewSweep",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "basis",
                    models.CharField(help_text="A digest of the day, the version and every revision.", max_length=64),
                ),
                (
                    "reached",
                    models.BigIntegerField(
                        help_text="The last battery id searched. Empty once all have been.", null=True
                    ),
                ),
            ],
        ),
        migrations.AddIndex(model_name="review", index=models.Index(fields=["good_until"], name="review_good_until")),
    ]
